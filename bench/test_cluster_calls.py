"""The calls of ``method="clusters"``."""

import numpy as np
import pytest

import hcbnumba as hcb
from hcbnumba.methods.clusters.levels import forget_spectra
from workloads import best_time, in_a_new_process, in_baselines

GRID = {"T": np.geomspace(0.5, 20, 50), "B": [9, 10, 11, 12], "method": "clusters"}
pytestmark = pytest.mark.filterwarnings("ignore::hcbnumba.AccuracyWarning")


def sweep():
    return hcb.thermodynamics(hcb.models.cs2cucl4(), **GRID)


def long_sweep(count):
    T = np.geomspace(0.05, 5, count)
    return hcb.thermodynamics(hcb.models.xy_chain(), T, np.linspace(0, 2, 10), method="clusters")


def line_shapes(dim):
    model, B = (hcb.models.xy_chain(0.374, units="meV"), 4) if dim == 1 else (hcb.models.cs2cucl4(), 9)
    sol = hcb.solve(model, 2, B, method="clusters", resolution=0.09)
    return sol.structure_factor(
        np.linspace(np.zeros(dim), np.full(dim, 2 * np.pi), 100), np.linspace(-0.5, 2, 200)
    )


def measured_alone(call):
    """Seconds and GiB in a new process, with the kernels compiled."""
    code = f"""
import workloads, test_cluster_calls
print(workloads.best_time(lambda: test_cluster_calls.{call}, 1), workloads.peak_gibibytes())"""
    return map(float, in_a_new_process(code, PYTHONWARNINGS="ignore"))


def test_200_points(ours, report):
    first, _ = ours(lambda: forget_spectra() or sweep(), rounds=1)
    _, memory = measured_alone("sweep()")
    report(
        "200 points by clusters, from nothing; memory",
        f"{in_baselines(first)}; {memory:.1f} GiB",
        "<= 0.7; <= 2 GiB",
    )
    report("The same, from spectra in memory", in_baselines(best_time(sweep)), "<= 0.2")


def test_a_fit(ours, report):
    data = sweep()[["specific_heat"]]
    data["specific_heat"].values *= np.random.default_rng(0).normal(1, 0.01, (4, 50))
    forget_spectra()
    seconds, best = ours(
        lambda: hcb.fit(hcb.models.cs2cucl4, data, {"J": 0.3, "J_prime_ratio": 0.45, "g": 2.0}), 1, 0
    )
    assert abs(best.values["J"] - 0.374) < 4 * best.errors["J"]
    report("A fit of three parameters to them", in_baselines(seconds), "<= 2.7")


@pytest.mark.parametrize(("dim", "name", "target"), [(1, "the XY chain", 3), (2, "Cs2CuCl4", 2)])
def test_a_map_of_line_shapes(report, dim, name, target):
    line_shapes(1)
    seconds, memory = measured_alone(f"line_shapes({dim})")
    report(
        f"Line shapes by clusters at 100 momenta, {name}, 2 K, 0.09 meV; memory",
        f"{in_baselines(seconds)}; {memory:.1f} GiB",
        f"<= {target}; <= 4 GiB",
    )


def test_many_temperatures(report):
    (few, _), (many, memory) = (measured_alone(f"long_sweep({count})") for count in (500, 5000))
    report(
        "The XY chain by clusters in 10 fields, 5000 temperatures over 500; memory",
        f"{many / few:.1f} ({many:.0f} s); {memory:.1f} GiB",
        "<= 10; <= 1 GiB",
    )
