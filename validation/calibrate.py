"""``make calibrate``: set the factors in the uncertainty of "clusters" on one family, and judge them on
another.

It looks for the smallest error bars that hold nearly all values. Copy what it prints
into the ``Weights`` of stages.py and large_tori.py in hcbnumba/methods/clusters. With the argument "small"
or "large" it sets only one of the two.
"""

import sys

import numpy as np

import cold_families
import families
from hcbnumba.interface.point import Request
from hcbnumba.interface.quantities import BULK
from hcbnumba.methods.clusters import SMALL_TORI, large_tori, levels, stages
from hcbnumba.methods.clusters.infinite import from_large_tori

#: The cost of an error that exceeds its bar by the bar's own size, in the mean logarithm of the bars. The
#: best trade then leaves out about one value in a hundred on small tori; the other family will do worse.
#: Large tori aim at one in twenty, since wider bars would say nothing about a cold magnet.
PENALTY = {stages: 60.0, large_tori: 10.0}
#: In bars. A larger error costs no more.
WORST = 4.0
#: A reference is off by more than its uncertainty once in twenty, and hardly ever by this much of it.
OF_REFERENCE = 1.5
FACTORS = (2.0, 1.4)
#: A factor whose removal changes the cost by less than this makes no difference.
NO_DIFFERENCE = 0.02


def on_small_tori(model, T, h):
    """Values and uncertainties, each (quantities, points)."""
    conditions = [model.conditions(own_T, "B", B) for own_T, B in zip(T, h, strict=True)]
    requests = [Request(model, at, None, SMALL_TORI.default_tol, {}) for at in conditions]
    found = dict(SMALL_TORI.possible_points(dict(enumerate(requests)), map))
    return np.transpose(
        [[found[i].sums[BULK], found[i].uncertainties[BULK]] for i in range(T.size)], (1, 2, 0)
    )


def on_large_tori(model, T, h):
    return np.array(from_large_tori(model, 24, T, h, map)[0])[:, BULK]


#: The module with the ``WEIGHTS``, what uses them, and its families.
SMALL = stages, on_small_tori, families
LARGE = large_tori, on_large_tori, cold_families


def measured(solve, family):
    """For each dimension: the errors over their bars, and the logarithms of the bars."""
    ratios, logarithms = ({1: [], 2: [], 3: []} for _ in range(2))
    for case in family:
        values, widths = solve(case["model"], *(grid.ravel() for grid in np.meshgrid(case["T"], case["B"])))
        true, noise = (np.reshape(case[name], values.shape) for name in ("values", "uncertainties"))
        excess = np.abs(values - true) - OF_REFERENCE * noise - 1e-6
        dim = case["model"].dim
        ratios[dim] += (excess / (widths + 1e-300))[np.isfinite(excess)].tolist()
        # A NaN says as little as a bar of the size of the value. One below the reference's earns nothing.
        relative = (widths + noise) / (np.abs(values) + 0.01)
        logarithms[dim] += np.log(np.nan_to_num(relative, nan=1.0) + 1e-4).ravel().tolist()
    return {dim: (np.array(own), np.array(logarithms[dim])) for dim, own in ratios.items()}


def coverage(solve, family):
    return {dim: np.mean(ratios <= 1) for dim, (ratios, _) in measured(solve, family).items()}


def calibrated(module, solve, family):
    """The best factors, found by changing one at a time."""

    def cost(weights):
        module.WEIGHTS = weights
        each = measured(solve, family).values()
        return np.mean(
            [sizes.mean() + PENALTY[module] * np.clip(ratios - 1, 0, WORST).mean() for ratios, sizes in each]
        )

    weights = module.WEIGHTS
    best = cost(weights)
    for factor in FACTORS:
        for name in weights._fields:
            for step in (factor, 1 / factor):
                start = weights
                while True:
                    trial = weights._replace(**{name: round(getattr(weights, name) * step, 2)})
                    if (found := cost(trial)) > best - NO_DIFFERENCE:
                        break
                    weights, best = trial, found
                if weights is not start:
                    break
    idle = [name for name in weights._fields if cost(weights._replace(**{name: 0.0})) < best + NO_DIFFERENCE]
    return weights, idle


def report(module, solve, source):
    present = module.WEIGHTS
    weights, idle = calibrated(module, solve, source.load("set"))
    print(
        module.__name__, *(f"{name}: float = {value}" for name, value in weights._asdict().items()), sep="\n"
    )
    print("No worse without:", ", ".join(idle) or "none", flush=True)
    for title, own in (("These", weights), ("The present ones", present)):
        module.WEIGHTS = own
        for name in ("set", "judged"):
            found = coverage(solve, source.load(name))
            shares = ", ".join(f"{share:.1%} in {dim}D" for dim, share in found.items())
            print(f'{title} hold, of the family "{name}": {shares}', flush=True)


if __name__ == "__main__":
    levels._KEPT_BYTES = 2**30
    for name in sys.argv[1:] or ["small", "large"]:
        report(*{"small": SMALL, "large": LARGE}[name])
