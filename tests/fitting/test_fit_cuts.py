"""Fits of neutron cuts."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import hcbnumba as hcb
from hcbnumba import neutron
from references import cases, hypercubic, triangular

#: The momentum is along the field, so that only the transverse part is seen.
CHAIN = {"cell": neutron.Cell((1, 1, 1), [[1, 0, 0]]), "field_direction": (1, 0, 0)}
ENERGIES = np.linspace(0.3, 4, 75)


def chain(J=1.0, D=0.3):
    return hypercubic(1, J, 0.5, D)


def spin_wave(h, energies, width, model=None, B=3.0):
    """A magnon is created with the momentum that the sample gets."""
    sigma, band = (
        width / np.sqrt(8 * np.log(2)),
        (model or chain()).dispersion(2 * np.pi * np.asarray(h)[..., None], B),
    )
    return np.exp(-0.5 * ((energies - band) / sigma) ** 2) / (np.sqrt(2 * np.pi) * sigma) / 2


def cold_cut(h, energies=ENERGIES, width=0.1, scale=7.0, background=0.5, rng=None, **options):
    values = scale * spin_wave(h, energies, width) + background
    bars = 0.03 * values + 0.02
    noisy = values if rng is None else rng.normal(values, bars)
    Q = np.multiply.outer(h, [1, 0, 0])
    return neutron.Cut(Q, energies, noisy, bars, T=0.05, B=3.0, **{**CHAIN, "resolution": width, **options})


def test_narrow_lines_are_found_from_far_away():
    cuts = [
        cold_cut(0.1, width=0.06),
        cold_cut(0.3, width=0.06, background=2),
        cold_cut(0.8, width=0.06, scale=3, group="b"),
    ]
    best = hcb.fit(chain, cuts, {"J": 0.5, "D": -0.2, "resolution": 0.1})
    assert best.values == pytest.approx({"J": 1, "D": 0.3, "resolution": 0.06}, rel=2e-3, abs=0)
    assert best.scales == pytest.approx({None: 7, "b": 3}, rel=2e-3, abs=0)
    assert best.backgrounds == pytest.approx([0.5, 2, 0.5], abs=1e-2)
    assert (best.converged, best.method, best.degrees_of_freedom) == (True, "full-ladder", 225 - 8)
    assert "in group 'b'" in str(best)
    assert len(best.plot().figure.axes) == 6


@pytest.mark.slow
def test_scans_slices_and_heat_capacity_together():
    h = np.linspace(0, 1, 41)
    image = cold_cut(*np.meshgrid(h, ENERGIES[::3]), width=0.3)
    heat = hcb.thermodynamics(chain(), [0.5, 1], 3, method="clusters")[["specific_heat"]]
    heat["specific_heat_error"] = 0.01 * heat.specific_heat
    with ThreadPoolExecutor(2) as pool:
        best = hcb.fit(chain, [cold_cut(h, 2.0, width=0.3), heat, image], {"J": 0.8, "D": 0.1}, executor=pool)
    assert best.values == pytest.approx({"J": 1, "D": 0.3}, rel=1e-3, abs=0)
    assert [part.method for part in best.data] == ["full-ladder", "matrix-product", "full-ladder"]
    figure = best.plot().figure
    figure.canvas.draw()
    assert [ax.get_xlabel() for ax in figure.axes[1:3]] == ["$h$ (r.l.u.)"] * 2
    assert best.plot("specific_heat").lines


def test_the_model_is_averaged_over_each_bin():
    spread = np.linspace(-0.5, 0.5, 401)[1::2]
    values = spin_wave(0.2 + 0.06 * spread[:, None, None], ENERGIES + 0.15 * spread[:, None], 0.1).mean(
        axis=(0, 1)
    )
    cut = neutron.Cut(
        (0.2, 0, 0),
        ENERGIES,
        values,
        0.01,
        T=0.05,
        B=3,
        resolution=0.1,
        Q_bin=(0.06, 0, 0),
        energy_bin=0.15,
        **CHAIN,
    )
    best = hcb.fit(chain, cut, {"J": 0.9})
    np.testing.assert_allclose(best.data[0].fitted, values, atol=2e-3 * values.max())


@pytest.mark.slow
def test_a_powder_in_other_units():
    sizes, along = np.array([[1.0], [2.5]]), np.linspace(-1, 1, 801)[1::2, None, None]
    values = spin_wave(sizes * along / (2 * np.pi), ENERGIES, 0.4).mean(axis=0)
    cut = neutron.Cut(
        sizes,
        1e3 * ENERGIES,
        values,
        0.01,
        cell=CHAIN["cell"],
        T=0.5,
        B=3 / 0.11576764,
        resolution=400,
        energy_unit="ueV",
    )
    best = hcb.fit(lambda J: hcb.SpinModel([[1]], chain(J).bonds, "meV"), cut, {"J": 0.8})
    assert [best.values["J"], best.scales[None]] == pytest.approx([1, 2], rel=2e-3, abs=0)


def test_an_unexplained_peak_is_reported_or_masked():
    cuts = [cold_cut(h, background=0.5 + 30 * np.exp(-((ENERGIES - 0.4) ** 2) / 0.01)) for h in (0.1, 0.3)]
    with (
        pytest.warns(hcb.AccuracyWarning, match="the fit is poor"),
        pytest.warns(hcb.AccuracyWarning, match=r"peak unexplained in data\[.\].*energy 0.4"),
    ):
        hcb.fit(chain, cuts, {"J": 0.9})
    assert hcb.fit(chain, cuts, {"J": 0.9}, exclude=(0, 0.8)).reduced_chi2 < 1e-3


@pytest.mark.slow
def test_error_bars_hold_the_truth_as_often_as_they_should():
    rng, inside = np.random.default_rng(0), []
    for _ in range(50):
        best = hcb.fit(
            chain, [cold_cut(h, width=0.2, rng=rng) for h in (0.1, 0.3, 0.8)], {"J": 0.8, "D": 0.36}
        )
        inside.append(
            [abs(best.values[name] - truth) < best.errors[name] for name, truth in {"J": 1, "D": 0.3}.items()]
        )
    assert all(0.55 <= share <= 0.8 for share in np.mean(inside, axis=0))


def reference_cuts(name, T, seed=0):
    """The exact line shapes, with 3 % noise, a scale and a background. Q is moved far along the field."""
    rng, omega = np.random.default_rng(seed), -3 + 0.05 * np.arange(221)
    for row in cases("line_shapes"):
        if (row["name"], row["T"], row["kind"]) == (name, T, "transverse"):
            model, values = row["model"], 40 * np.array(row["S"]) + 2
            Q = np.r_[model.fractional(row["k"]), [0] * (2 - model.dim), 1000]
            cell, bars = neutron.Cell((1, 1, 1), np.eye(3)[: model.dim]), 0.03 * values
            # The reference lacks the branch that removes a magnon, which lies at negative energies.
            options = {
                "T": T,
                "B": row["B"],
                "field_direction": (0, 0, 1),
                "resolution": 0.23548,
                "exclude": (-9, 0.1),
            }
            yield neutron.Cut(Q, omega, rng.normal(values, bars), bars, cell=cell, **options)


@pytest.mark.filterwarnings("ignore::hcbnumba.AccuracyWarning")
@pytest.mark.parametrize(("method", "bias"), [(None, -0.3), ("full-ladder", -2.9)])
@pytest.mark.slow
def test_the_xy_chain_from_its_exact_line_shapes(method, bias):
    """The biases, in per cent, are those in docs/fitting.md."""
    best = hcb.fit(hcb.models.xy_chain, list(reference_cuts("xy_chain", 0.5)), {"J": 0.8}, method=method)
    assert (best.method, 100 * (best.values["J"] - 1)) == (method or "clusters", pytest.approx(bias, abs=0.2))


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::hcbnumba.AccuracyWarning")
@pytest.mark.parametrize(
    ("method", "biases"), [(None, (2, -2)), ("full-ladder", (-16, 39)), ("ladder", (-50, 148))]
)
def test_cs2cucl4_from_its_exact_line_shapes(method, biases):
    cuts = list(reference_cuts("cs2cucl4", 0.46))
    best = hcb.fit(
        lambda J, J_prime: triangular(J, J_prime), cuts, {"J": 0.8, "J_prime": 0.41}, method=method
    )
    assert 100 * (np.divide(list(best.values.values()), [1, 0.34]) - 1) == pytest.approx(
        biases, rel=0.05, abs=1
    )


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"method": "mean-field"}, "method, for cuts"),
        ({"scale": True}, "scale does not apply"),
        ({"exclude": 3}, "exclude must be"),
        ({"exclude": (0, 9)}, "leaves no point"),
        ({"data": cold_cut(0.1, resolution=None)}, "needs resolution="),
        ({"data": cold_cut(0.1, energy_unit="meV")}, "units='natural'"),
        ({"data": {"T": [1], "B": [3], "magnetization": [0.4]}, "exclude": (0, 1)}, "exclude applies"),
    ],
)
def test_bad_arguments_are_named(arguments, message):
    with pytest.raises(ValueError, match=message):
        hcb.fit(**{"make_model": chain, "data": cold_cut(0.1), "start": {"J": 1}, **arguments})
