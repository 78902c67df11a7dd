"""Linked clusters of spins, against published series, exact solutions and brute force."""

import itertools
import math

import numpy as np
import pytest
from numpy.polynomial import chebyshev

import hcbnumba as hcb
from exact_chains import NAMES, of_ising_chain, of_ising_plane
from families import load
from hcbkernels import canonical_orders, pade_sums
from hcbnumba.methods.linked_clusters.expansion import clusters_up_to
from hcbnumba.methods.linked_clusters.series import coloured, linked_sums
from references import COLD_NAMES, SAWTOOTH, cases, hypercubic, outside_validity, supercell, triangular

pytestmark = outside_validity
slow = pytest.mark.slow
WARM = cases("warm")
MODELS = {case["name"]: case["model"] for case in WARM}


def linked(model, T, B, tol=0.1):
    return hcb.thermodynamics(model, T, B, method="linked-clusters", tol=tol)


@pytest.mark.parametrize(
    ("dim", "sets", "graphs"),
    [
        (2, [1, 2, 6, 19, 63, 216, 760, 2725], [1, 1, 1, 3, 4, 10, 19, 51]),
        (3, [1, 3, 15, 86, 534, 3481], None),
    ],
)
def test_the_fixed_polyominoes_and_polycubes(dim, sets, graphs):
    found = clusters_up_to(coloured(hypercubic(dim))[0], len(sets))
    assert [one.weights[:, size].sum() for size, one in enumerate(found)] == sets
    assert graphs is None or [len(one.graphs) for one in found] == graphs


def test_graphs_that_no_refinement_of_labels_tells_apart():
    """Two hexagons with a common edge, and two pentagons that are joined by one."""
    graphs = np.zeros((8, 10, 10), np.int32)
    path = list(itertools.pairwise(range(10)))
    rng = np.random.default_rng(0)
    for graph, chords in zip(graphs, [[(0, 5), (4, 9)], [(0, 4), (5, 9)]] * 4, strict=True):
        first, second = rng.permutation(10)[np.transpose(path + chords)]
        graph[first, second] = graph[second, first] = 1
    orders, keys = np.zeros((8, 10), np.int64), np.zeros(8, np.int64)
    canonical_orders(graphs, orders, keys)
    assert len(set(keys[::2])) == len(set(keys[1::2])) == 1
    assert keys[0] != keys[1]
    assert (
        len({graph[np.ix_(order, order)].tobytes() for graph, order in zip(graphs, orders, strict=True)}) == 2
    )


def test_pade_approximants_are_those_of_scipy():
    from scipy.interpolate import pade

    terms, degrees = np.random.default_rng(1).normal(size=(3, 8)), np.array([[3, 4], [5, 2], [2, 0], [0, 3]])
    values, weights = np.zeros((2, 3, 4))
    pade_sums(terms, degrees, values, weights)
    for row, (column, (above, below)) in itertools.product(range(3), enumerate(degrees)):
        p, q = pade(terms[row, : above + below + 1], below)
        assert values[row, column] == pytest.approx(p(1) / q(1), rel=1e-9, abs=0)
        assert weights[row, column] == pytest.approx(q(1) ** 2 / (q.coeffs**2).sum(), rel=1e-9, abs=0)


#: n! 4^n times the coefficients of (J / T)^n, from n = 2. For ln Z of the triangular lattice they are OEIS
#: A005400, with the sign of an antiferromagnet. For 4 C of the kagome lattice they are Elstner and Young's.
TRIANGULAR = [9, -18, -306, 3240, 49176, -1466640, -13626000, 1172668032, 75256704]
KAGOME = [48, 0, -9792, 0, 4106880, -5193216, -2927834112, 11470159872, 3193027983360]


@pytest.mark.parametrize(
    ("name", "order"), [("kagome", 10), ("triangular", 8), pytest.param("triangular", 10, marks=slow)]
)
def test_the_published_series(name, order):
    n = np.arange(2, order + 1)
    found = linked_sums(MODELS[name], order, np.zeros(1), order)[0, 0, 2:] * [
        math.factorial(k) * 4.0**k for k in n
    ]
    found, published = (4 * n * (n - 1) * found, KAGOME) if name == "kagome" else (found, TRIANGULAR)
    np.testing.assert_allclose(found, published[: order - 1], rtol=1e-5, atol=1e-4)


def test_the_series_in_a_field_is_that_of_free_fermions():
    """ln Z = <ln(1 + z exp(-cos k / T))>, for a hopping that D turns in the complex plane."""
    polarisations = chebyshev.chebpts1(5)
    found = linked_sums(hypercubic(1, 0.8, 0, 0.6), 9, polarisations, 8)[0]
    n = (1 - polarisations[:, None, None]) / 2
    beta = np.exp(2j * np.pi * np.arange(64) / 64)[:, None]
    values = np.log(1 - n + n * np.exp(-beta * np.cos(np.pi * (np.arange(50) + 0.5) / 50))).mean(axis=2)
    np.testing.assert_allclose(found, np.fft.fft(values).real[:, :9] / 64, atol=1e-12)


@pytest.mark.parametrize("Jz", [1, -1])
def test_the_ising_chain_in_a_field(Jz):
    T, B = [0.7, 2, 300], [0, 0.4, 1.5, 9]
    found = linked(hypercubic(1, 0, Jz), T, B)
    exact = np.array([[of_ising_chain(Jz, one, h) for one in T] for h in B])
    for row, name in enumerate(NAMES):
        assert (abs(found[name] - exact[..., row]) <= found[f"{name}_uncertainty"] + 1e-6).all()
        np.testing.assert_allclose(found[name], exact[..., row], rtol=2e-3, atol=1e-6)


def test_onsagers_specific_heat():
    T = 0.5673 * np.array([1.5, 2, 3, 10])
    found = hcb.thermodynamics(hypercubic(2, 0, -1), T, 0, method="auto")
    np.testing.assert_allclose(found.specific_heat[0], [of_ising_plane(one)[2] for one in T], rtol=0.01)


@pytest.mark.parametrize("method", ["linked-clusters", "high-temperature"])
def test_unequal_sites_and_D_against_a_ring(method):
    """At these temperatures a ring of twelve spins is the chain."""
    found = hcb.thermodynamics(SAWTOOTH, [2, 8], [-1, 0, 2], method=method, tol=0.1)
    exact = hcb.thermodynamics(SAWTOOTH, [2, 8], [-1, 0, 2], method="exact", kmesh=6)
    for name in [*NAMES, "site_density"]:
        np.testing.assert_allclose(found[name], exact[name], rtol=1e-3, atol=1e-5)
    assert np.ptp(exact.site_density.values[2, 0]) > 0.01


def test_a_large_frustrated_cell_and_a_large_molecule():
    model = triangular(1, 1, 0)
    large, small = linked(supercell(model, 30), [2, 6], 3), linked(model, [2, 6], 3)
    for name in NAMES:
        assert (abs(large[name] - small[name]) <= (large + small)[f"{name}_uncertainty"]).all()
    bonds = [hcb.Bond((0,), 1, sites=(i, (i + 1) % 30)) for i in range(30)]
    ring = hcb.SpinModel([[1]], bonds, sites=np.arange(30)[:, None] / 30)
    np.testing.assert_allclose(
        linked(ring, 1, 1).specific_heat, linked(hypercubic(1), 1, 1).specific_heat, rtol=1e-3
    )


@pytest.mark.parametrize(
    "name", [name if name == "kagome" else pytest.param(name, marks=slow) for name in MODELS]
)
def test_the_warm_references(name):
    for B in {case["B"] for case in WARM if case["name"] == name}:
        own = [case for case in WARM if (case["name"], case["B"]) == (name, B) and case["T"] >= 1.5]
        found = hcb.thermodynamics(MODELS[name], [case["T"] for case in own], B, method="auto")
        assert (found.method_used == "linked-clusters").all()
        for case, key in itertools.product(own, ("C", "chi", "S")):
            point, (value, width) = found.sel(T=case["T"]).squeeze(), case[key]
            assert abs(point[COLD_NAMES[key]] - value) <= 0.005 * value + width
            assert point[f"{COLD_NAMES[key]}_uncertainty"] <= 0.02 * value


@slow
@pytest.mark.parametrize("name", MODELS)
def test_the_colder_references(name):
    for B in {case["B"] for case in WARM if case["name"] == name and case["T"] < 1.5}:
        own = [case for case in WARM if (case["name"], case["B"]) == (name, B) and case["T"] < 1.5]
        found = hcb.thermodynamics(MODELS[name], [case["T"] for case in own], B, method="auto")
        for case, (key, share) in itertools.product(own, {"C": 0.05, "chi": 0.02}.items()):
            if key in case:
                value, width = case[key]
                assert abs(found[COLD_NAMES[key]].sel(T=case["T"]).item() - value) <= share * value + width


@slow
def test_the_uncertainty_on_the_family_that_set_nothing():
    ratios = []
    for case in load("judged"):
        found = linked(case["model"], case["T"], case["B"])
        values, widths = (np.array([found[name + end] for name in NAMES]) for end in ("", "_uncertainty"))
        own = np.abs(values - case["values"]) / np.hypot(widths, case["uncertainties"])
        ratios += own[np.isfinite(own) & (widths > case["uncertainties"])].tolist()
    assert len(ratios) > 300
    assert np.mean(np.array(ratios) <= 1) >= 0.95
    assert max(ratios) < 3


@pytest.mark.parametrize("varied", ["T", "B", "coupling"])
def test_curves_are_smooth_and_have_no_pole(varied):
    steps = np.linspace(0, 1, 21 if varied == "coupling" else 400)
    if varied == "coupling":
        bonds = [[hcb.Bond((1,), 1), hcb.Bond((2,), 0.3 + 0.02 * step)] for step in steps]
        each = [linked(hcb.SpinModel([[1]], own), 0.6, 0.5, 0.3) for own in bonds[::4]]
    else:
        T, B = (0.6 + 0.5 * steps, 1.0) if varied == "T" else (0.7, 4 * steps)
        each = [linked(MODELS["kagome"], T, B)]
    for name in ("specific_heat", "susceptibility"):
        values, widths = (np.ravel([one[name + end] for one in each]) for end in ("", "_uncertainty"))
        assert (np.abs(np.diff(values, 3)) < 0.1 * widths[1:-2] + 1e-6).all()


def test_no_value_inside_an_ordered_phase():
    """There the approximants of an Ising-like antiferromagnet agree with each other, and are wrong."""
    with pytest.warns(hcb.ValidityWarning, match="too low for the high-temperature series"):
        found = linked(hypercubic(3, 0.2, 1), [0.01, 0.7, 3], 0)
    assert np.isnan(found.susceptibility.values).tolist() == [[True, True, False]]


def test_dozens_of_distinct_neighbours_when_hot():
    """Only clusters of three spins are cheap then. The reference is 1 / chi through the order 1 / T."""
    couplings = np.random.default_rng(2).uniform(0, 1, 39)
    model = hcb.SpinModel([[1]], [hcb.Bond((n,), J) for n, J in enumerate(couplings, 1)])
    found = linked(model, 100, 0)
    assert found.sites == 3
    assert (
        abs(found.susceptibility - 1 / (400 + 2 * couplings.sum() + couplings @ couplings / 100))
        < found.susceptibility_uncertainty
        < 1e-4
    )


def test_too_many_neighbours_are_refused():
    model = hcb.SpinModel([[1]], [hcb.Bond((n,), n**-3.0) for n in range(1, 50)])
    with pytest.raises(ValueError, match="at most 80 bonds"):
        linked(model, 5, 0)


@slow
def test_a_fit_of_two_couplings_and_g():
    """To the references, for J1 = 10 K. A tesla is 0.67171 K times g."""

    def make_model(J1, J2, g):
        steps = {(1, 0): J1, (0, 1): J1, (1, 1): J2, (1, -1): J2}
        return hcb.SpinModel(np.eye(2), [hcb.Bond(step, J) for step, J in steps.items()], units="K", g=g)

    own = [case for case in WARM if case["name"] == "square_j1_j2" and case["T"] >= 1.5]
    T, h = np.array([[10 * case[key] for case in own] for key in "TB"])
    data = {"T": T, "B": h / (0.67171 * 2.2), "units": {"specific_heat": "k_B", "magnetization": "1"}}
    data |= {
        "specific_heat": [case["C"][0] for case in own],
        "magnetization": [0.5 - case["n"][0] for case in own],
    }
    best = hcb.fit(make_model, data, {"J1": 8, "J2": 4, "g": 2})
    assert best.values == pytest.approx({"J1": 10, "J2": 5, "g": 2.2}, rel=0.01, abs=0)
