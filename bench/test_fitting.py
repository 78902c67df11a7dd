import numpy as np

import hcbnumba as hcb
from workloads import best_time


def test_three_parameters_and_200_points(ours, report):
    grid = {
        "T": np.linspace(0.5, 6, 50),
        "B": [9, 10, 11, 11.5],
        "method": "full-ladder",
        "kmesh": (12, 12),
        "progress": False,
    }
    data = hcb.thermodynamics(hcb.models.cs2cucl4(), **grid)[["specific_heat"]]
    data["specific_heat"] = data.specific_heat * np.random.default_rng(0).normal(1, 0.01, (4, 50))
    one_sweep = best_time(lambda: hcb.thermodynamics(hcb.models.cs2cucl4(), **grid), rounds=1)
    start = {"J": 0.3, "J_prime_ratio": 0.45, "g": 2.0}
    seconds, best = ours(
        lambda: hcb.fit(hcb.models.cs2cucl4, data, start, kmesh=(12, 12), progress=False), 1, 0
    )
    assert best.converged
    assert abs(best.values["J"] - 0.374) < 4 * best.errors["J"]
    report(
        "A fit of three parameters to 200 points on 12 x 12, in sweeps",
        f"{seconds / one_sweep:.1f} ({seconds:.0f} s)",
        "<= 30",
    )
