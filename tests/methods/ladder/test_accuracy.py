"""The approximations against exact results, and the warnings where they are poor."""

import numpy as np
import pytest

import hcbnumba as hcb
from brute_force import Cluster
from references import case_id, cases, hypercubic, triangular

QUANTITIES = ("density", "specific_heat", "susceptibility")
#: The worst errors in percent for 0.1 J <= T <= 4 J, as quoted in docs/accuracy.md.
WORST = {
    "ladder": [(28, 22, 40), (17, 13, 27), (10, 7.6, 17)],
    "full-ladder": [(2.8, 1.5, 8.7), (1.3, 0.9, 3.8), (0.7, 0.7, 2.0)],
}


@pytest.mark.parametrize("method", WORST)
def test_worst_errors_on_18_sites(method):
    exact = [case for case in cases("exact") if case["T"] <= 4]
    for B, expected in zip(sorted({case["B"] for case in exact}), WORST[method], strict=True):
        rows = [case for case in exact if case["B"] == B]
        ds = hcb.thermodynamics(triangular(), [case["T"] for case in rows], B, method=method, kmesh=(6, 3))
        for name, percent in zip(QUANTITIES, expected, strict=True):
            worst = 100 * np.abs(ds[name].values[0] / [case[name] for case in rows] - 1).max()
            assert worst == pytest.approx(percent, abs=0.5 if percent >= 10 else 0.05)


@pytest.mark.parametrize("case", cases("monte_carlo"), ids=case_id)
def test_full_ladder_against_monte_carlo(case):
    ds = hcb.thermodynamics(case["model"], case["T"], case["B"], method="full-ladder", kmesh=case["kmesh"])
    assert ds.density.item() == pytest.approx(case["density"], rel=0.035, abs=0)


@pytest.mark.parametrize(
    ("model", "shape"),
    [(triangular(D=0.2), (3, 3)), (hypercubic(1, Jz=-0.4), (8,)), (hypercubic(3), (2, 2, 2))],
)
def test_exact_is_brute_force(model, shape):
    T, h = 0.6, 2.7
    cluster = Cluster(model, shape, h, T)
    ds = hcb.thermodynamics(model, T, h, method="exact", kmesh=shape)
    p, E, N = cluster.probability, cluster.energies, cluster.particles
    expected = {
        "density": p @ N,
        "energy": p @ E,
        "entropy": -p @ np.log(p),
        "specific_heat": (p @ E**2 - (p @ E) ** 2) / T**2,
        "susceptibility": (p @ N**2 - (p @ N) ** 2) / T,
    }
    for name, value in expected.items():
        assert ds[name].item() == pytest.approx(value / cluster.size, rel=1e-10, abs=0)


def test_free_fermions_are_the_limit_of_long_rings():
    chain = hypercubic(1, Jz=0, D=0.4)
    ring, infinite = (hcb.thermodynamics(chain, 1.0, 1.2, method="exact", kmesh=mesh) for mesh in (12, None))
    for name in (*QUANTITIES, "entropy"):
        assert ring[name].item() == pytest.approx(infinite[name].item(), rel=1e-6, abs=0)


@pytest.mark.slow
def test_exact_on_18_sites():
    for case in cases("exact"):
        ds = hcb.thermodynamics(case["model"], case["T"], case["B"], method="exact", kmesh=case["kmesh"])
        for name in (*QUANTITIES, "energy"):
            assert ds[name].item() == pytest.approx(case[name], rel=1e-8, abs=0)


@pytest.mark.parametrize(("model", "shape"), [(triangular(), (4, 3)), (hypercubic(1, Jz=-0.5, D=0.3), (8,))])
def test_the_full_ladder_is_exact_through_two_particles(model, shape):
    T = 0.4
    result = hcb.compare_methods(
        model, T, gap=T * np.array([4, 5, 6]), kmesh=shape, methods=["full-ladder", "ladder"]
    )
    slopes = np.log(np.abs(result.density_deviation[1:, :, 0])).diff("B")
    np.testing.assert_allclose(slopes.sel(theory="full-ladder"), -2, atol=0.1)
    np.testing.assert_allclose(slopes.sel(theory="ladder"), -1, atol=0.1)


@pytest.mark.parametrize(
    ("model", "shape", "T", "gap", "cause"),
    [
        (hcb.models.xy_chain(), None, 0.1, 0.02, "gap is below 0.1 J"),
        (hypercubic(1, J=-1), (12,), 0.3, 0.3, "bound states"),
        (hcb.SpinModel([[1]], [hcb.Bond((1,), -1), hcb.Bond((2,), 1)]), (12,), 0.3, 0.6, "bound states"),
    ],
)
def test_a_poor_result_comes_with_a_warning(model, shape, T, gap, cause):
    with pytest.warns(hcb.AccuracyWarning, match=cause):
        ds = hcb.thermodynamics(model, T, gap=gap, method="full-ladder", kmesh=shape)
    exact = hcb.thermodynamics(model, T, gap=gap, method="exact", kmesh=shape)
    assert abs(ds.density / exact.density - 1).item() > 0.05


@pytest.mark.parametrize(
    ("model", "shape", "T", "gap"),
    [(hcb.models.xy_chain(), None, [0.01, 1.0], 0.05), (hypercubic(1, J=-1), (12,), [0.1, 3.0], 0.3)],
)
def test_a_good_result_comes_without_one(model, shape, T, gap):
    ds, exact = (
        hcb.thermodynamics(model, T, gap=gap, method=name, kmesh=shape) for name in ("full-ladder", "exact")
    )
    np.testing.assert_allclose(ds.density, exact.density, rtol=0.02)


def test_hartree_fock_warns_when_the_hard_core_matters(cs2cucl4):
    with pytest.warns(hcb.ValidityWarning, match="without the hard core"):
        hcb.thermodynamics(cs2cucl4, 6, 9, method="hartree-fock")
