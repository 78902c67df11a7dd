"""``make calibrate``: set the factors in the uncertainty of "clusters" on one family, and judge them on
another.

It looks for the smallest error bars that hold nearly all values. Copy what it prints
into ``Weights`` in hcbnumba/methods/clusters/stages.py.
"""

import warnings

import numpy as np

import hcbnumba as hcb
from families import NAMES, load
from hcbnumba.methods.clusters import levels, stages

#: The cost of an error that exceeds its bar by the bar's own size, in the mean logarithm of the bars. Its
#: best trade leaves out about one value in a hundred; the other family will do worse. Beyond the second it is
#: no worse.
PENALTY, WORST = 60.0, 4.0
#: A reference is off by more than its uncertainty once in twenty, and hardly ever by this much of it.
OF_REFERENCE = 1.5
FACTORS = (2.0, 1.4)
#: A factor whose removal changes the cost by less than this makes no difference.
NO_DIFFERENCE = 0.02


def measured(family):
    """For each dimension: the errors over their bars, and the logarithms of the bars."""
    ratios, logarithms = ({1: [], 2: [], 3: []} for _ in range(2))
    for case in family:
        with warnings.catch_warnings(action="ignore", category=hcb.AccuracyWarning):
            found = hcb.thermodynamics(case["model"], case["T"], case["B"], method="clusters")
        values, widths = (np.array([found[name + end] for name in NAMES]) for end in ("", "_uncertainty"))
        excess = np.abs(values - case["values"]) - OF_REFERENCE * np.array(case["uncertainties"]) - 1e-6
        dim = case["model"].dim
        ratios[dim] += (excess / (widths + 1e-300))[np.isfinite(excess)].tolist()
        # A NaN says as little as a bar of the size of the value. One below the reference's earns nothing.
        relative = (widths + case["uncertainties"]) / (np.abs(values) + 0.01)
        logarithms[dim] += np.log(np.nan_to_num(relative, nan=1.0) + 1e-4).ravel().tolist()
    return {dim: (np.array(own), np.array(logarithms[dim])) for dim, own in ratios.items()}


def coverage(family):
    return {dim: np.mean(ratios <= 1) for dim, (ratios, _) in measured(family).items()}


def cost(weights, family):
    stages.WEIGHTS = weights
    each = measured(family).values()
    return np.mean([sizes.mean() + PENALTY * np.clip(ratios - 1, 0, WORST).mean() for ratios, sizes in each])


def calibrated(family, weights):
    """By steps along one factor at a time."""
    best = cost(weights, family)
    for factor in FACTORS:
        for name in weights._fields:
            for step in (factor, 1 / factor):
                start = weights
                while True:
                    trial = weights._replace(**{name: round(getattr(weights, name) * step, 2)})
                    if (found := cost(trial, family)) > best - NO_DIFFERENCE:
                        break
                    weights, best = trial, found
                if weights is not start:
                    break
    idle = [
        name
        for name in weights._fields
        if cost(weights._replace(**{name: 0.0}), family) < best + NO_DIFFERENCE
    ]
    return weights, idle


if __name__ == "__main__":
    levels._KEPT_BYTES = 2**30
    present = stages.WEIGHTS
    weights, idle = calibrated(load("set"), present)
    print(*(f"{name}: float = {value}" for name, value in weights._asdict().items()), sep="\n")
    print("No worse without:", ", ".join(idle) or "none")
    for title, own in (("These", weights), ("The present ones", present)):
        stages.WEIGHTS = own
        for name in ("set", "judged"):
            shares = ", ".join(f"{share:.1%} in {dim}D" for dim, share in coverage(load(name)).items())
            print(f'{title} hold, of the family "{name}": {shares}', flush=True)
