"""``make calibrate``: set the factors in the uncertainty of "clusters" on one family, and judge them on
another.

It looks for the smallest error bars that hold ``AIM`` of the values in every dimension. Copy what it prints
into ``Weights`` in hcbnumba/methods/clusters/stages.py.
"""

import warnings

import numpy as np
from families import NAMES, load

import hcbnumba as hcb
from hcbnumba.methods.clusters import levels, stages

#: Above the 95 % that are promised, since the other family will do worse.
AIM = 0.975
#: What a missing 1 % of coverage costs, in the mean logarithm of the error bars.
PENALTY = 0.5
#: A reference is off by more than its uncertainty once in twenty, and hardly ever by this much of it.
OF_REFERENCE = 1.5
FACTORS = (2.0, 1.4)
#: A factor whose removal changes the cost by less than this makes no difference.
NO_DIFFERENCE = 0.005


def measured(family):
    """For each dimension: the share of values within the uncertainty, and the mean logarithm of the
    latter.
    """
    ratios, logarithms = ({1: [], 2: [], 3: []} for _ in range(2))
    for case in family:
        with warnings.catch_warnings(action="ignore", category=hcb.AccuracyWarning):
            found = hcb.thermodynamics(case["model"], case["T"], case["B"], method="clusters")
        values, widths = (np.array([found[name + end] for name in NAMES]) for end in ("", "_uncertainty"))
        excess = np.abs(values - case["values"]) - OF_REFERENCE * np.array(case["uncertainties"]) - 1e-6
        dim = case["model"].dim
        ratios[dim] += (excess / (widths + 1e-300))[np.isfinite(excess)].tolist()
        # A NaN says as little as an error bar of the size of the value.
        logarithms[dim] += (
            np.log(np.nan_to_num(widths / (np.abs(values) + 0.01), nan=1.0) + 1e-4).ravel().tolist()
        )
    return {dim: (np.mean(np.array(own) <= 1), np.mean(logarithms[dim])) for dim, own in ratios.items()}


def cost(weights, family):
    stages.WEIGHTS = weights
    return np.mean([size + 100 * PENALTY * max(AIM - share, 0) for share, size in measured(family).values()])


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
            shares = ", ".join(f"{share:.1%} in {dim}D" for dim, (share, _) in measured(load(name)).items())
            print(f'{title} hold, of the family "{name}": {shares}', flush=True)
