"""Weakly coupled chains and planes against the bare ones, through the public calls."""

import numpy as np
import pytest

import hcbnumba as hcb
from hcbnumba.methods.monte_carlo.simulation import simulate
from hcbnumba.methods.weak_bonds import fluctuations
from workloads import best_time, in_baselines, peak_gibibytes

pytestmark = pytest.mark.filterwarnings("ignore::hcbnumba.AccuracyWarning")
#: That of CuPzN.
WEAK = 0.0045


def stacked(*couplings):
    return hcb.SpinModel(np.eye(3), [hcb.Bond(axis, J) for axis, J in zip(np.eye(3), couplings, strict=True)])


def afresh(function):
    """Nothing of an earlier call stays in memory but the compiled kernels."""
    fluctuations._curves.cache_clear()
    simulate.cache_clear()
    return function()


def sweep(T, B):
    return lambda model: hcb.thermodynamics(model, T, B, method="auto")


def spectrum(model):
    k = np.linspace([0, 0, 0], [2 * np.pi, np.pi, np.pi], 100)
    return hcb.solve(model, 0.1, 0, method="auto", resolution=0.4).structure_factor(
        k, np.linspace(-1, 4, 100)
    )


CALLS = {
    "100 T from 0.05 J up at zero field": sweep(np.geomspace(0.05, 5, 100), 0),
    "100 T from 0.05 J up in 5 fields": sweep(np.geomspace(0.05, 5, 100), np.linspace(0, 2.4, 5)),
    "50 fields at 0.1 J": sweep(0.1, np.linspace(0, 2.4, 50)),
    "A spectral map at 0.1 J": spectrum,
}


@pytest.fixture(autouse=True)
def compiled():
    hcb.solve(stacked(1, WEAK, WEAK), 1, 1, method="weak-bonds", resolution=2, tol=0.5)
    hcb.condensation_temperature(stacked(1, 1, 0.1), 0)
    in_baselines(1.0)


@pytest.mark.parametrize("name", CALLS)
def test_against_the_bare_chain(ours, report, name):
    call, rounds = CALLS[name], 1 if "map" in name else 3
    bare = best_time(lambda: call(stacked(1, 0, 0)), rounds)
    seconds, _ = ours(lambda: afresh(lambda: call(stacked(1, WEAK, WEAK))), rounds, 0)
    report(f"{name}: coupled chains over one", f"{seconds / bare:.2f} ({seconds:.3g} s)", "<= 1.5")


@pytest.mark.parametrize(
    ("couplings", "B", "target"),
    [((1, 0.05, 0.05), 1, 3), ((1, 0.003, 0.003), 0, 3), ((1, 0.003, 0.003), 1, 3), ((1, 1, 0.001), 0, 10)],
)
def test_an_ordering_temperature(ours, report, couplings, B, target):
    seconds, _ = ours(lambda: afresh(lambda: hcb.condensation_temperature(stacked(*couplings), B)), 1, 0)
    figure = f"{in_baselines(seconds)}; process so far {peak_gibibytes():.1f} GiB"
    report(f"T_c for the couplings {couplings} at h = {B}", figure, f"<= {target}")
