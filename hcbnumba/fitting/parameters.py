"""From ``start``, ``bounds``, ``phonon`` and ``scale`` to the vector that is fitted."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..base import checks
from ..base.arrays import Real
from ..base.units import GAS_CONSTANT
from ..model import SpinModel
from .observations import Observations


class Parameters(NamedTuple):
    """The model's come first, then the scale factors, then the phonon term."""

    names: list[str]
    of_model: int
    start: Real
    typical: Real
    lower: Real
    upper: Real
    scaled: NDArray[np.bool_]  #: (scale factors, observations) which each factor multiplies
    phonon: Real  #: (0 or 1, observations) T^3 in the units of each specific heat, and 0 elsewhere

    def model(self, make_model: Callable[..., SpinModel], x: Real) -> SpinModel:
        model = make_model(**dict(zip(self.names[: self.of_model], x.tolist(), strict=False)))
        if not isinstance(model, SpinModel):
            raise ValueError(f"make_model must return a SpinModel, got {type(model).__name__}")
        return model


def make_parameters(
    start: Any, bounds: Any, phonon: Any, scale: Any, parts: list[Observations]
) -> Parameters:
    if not isinstance(start, Mapping) or not all(isinstance(name, str) for name in start):
        raise ValueError(f"start must be a dict from parameter names to numbers, got {start!r}")
    if phonon not in (True, False) or scale not in (True, False, "each"):
        raise ValueError(
            f"phonon must be True or False, and scale True, False or 'each'; got {phonon!r} and {scale!r}"
        )
    given = {name: checks.real_number(f"start[{name!r}]", value) for name, value in start.items()}
    source = np.concatenate([np.full(part.T.size, part.source) for part in parts])
    scaled = {f"scale_{index}": source == index for index in np.unique(source)} if scale == "each" else {}
    if scale and not scaled:
        scaled = {"scale": source >= 0}
    extras, typical = dict.fromkeys(scaled, 1.0), dict.fromkeys(scaled, 2.0)
    cubes = np.concatenate([_phonon_term(part) for part in parts])
    if phonon:
        if not cubes.any():
            raise ValueError("phonon=True needs data with a specific heat")
        observed = np.concatenate([part.values for part in parts])
        extras["phonon"], typical["phonon"] = 0.0, 2 * np.abs(observed[cubes > 0]).max() / cubes.max()
    values = {name: value for name, value in given.items() if name not in extras}
    of_model = len(values)
    values |= {name: given.get(name, default) for name, default in extras.items()}
    if not values:
        raise ValueError("start is empty: there is nothing to fit")

    lower, upper = _limits(bounds, values)
    spans = np.where(np.isfinite(upper - lower), upper - lower, 1.0)
    sizes = [
        typical.get(name) or abs(value) or span
        for (name, value), span in zip(values.items(), spans, strict=True)
    ]
    return Parameters(
        list(values),
        of_model,
        np.array(list(values.values())),
        np.array(sizes),
        lower,
        upper,
        np.array(list(scaled.values()), bool).reshape(-1, source.size),
        cubes[None][: int(phonon)],
    )


def _phonon_term(part: Observations) -> Any:
    """The coefficient is in k_B per spin, whatever the unit of the data."""
    return part.T**3 * (part.quantity == "specific_heat") * (1.0 if part.units == "k_B" else GAS_CONSTANT)


def _limits(bounds: Any, values: dict[str, float]) -> Any:
    bounds = {} if bounds is None else bounds
    if not isinstance(bounds, Mapping) or not set(bounds) <= set(values):
        raise ValueError(
            f"bounds must be a dict of (low, high) with keys among {', '.join(values)}; got {bounds!r}"
        )
    limits = []
    for name, value in values.items():
        try:
            low, high = bounds.get(name, (None, None))
            low, high = -np.inf if low is None else float(low), np.inf if high is None else float(high)
        except (TypeError, ValueError):
            raise ValueError(f"bounds[{name!r}] must be (low, high), got {bounds[name]!r}") from None
        if not (low < high and low <= value <= high):
            raise ValueError(
                f"bounds[{name!r}] must have low < high and hold the start {value:g}; got {bounds[name]!r}"
            )
        limits.append((low, high))
    return np.array(limits).T
