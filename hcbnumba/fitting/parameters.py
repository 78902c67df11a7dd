"""From ``start``, ``bounds``, ``phonon``, ``chi0`` and ``scale`` to the vector that is fitted."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..base import checks
from ..base.arrays import Real
from ..model import SpinModel
from ..thermo.dataset import in_units_of
from .cuts import FINEST_SHARE
from .observations import Observations

#: The quantity that each term is added to, its power of T, and the unit of its coefficient.
_TERMS = {"phonon": ("specific_heat", 3, "k_B"), "chi0": ("susceptibility", 0, "emu/mol")}


class Parameters(NamedTuple):
    """The model's and the resolution come first, then the scale factors, then the added terms."""

    names: list[str]
    of_model: int
    start: Real
    typical: Real
    lower: Real
    upper: Real
    scaled: NDArray[np.bool_]  #: (scale factors, observations) which each factor multiplies
    added: Real  #: (added terms, observations) the shape of each, in the units of the observations
    resolution_index: int | None

    def resolution(self, x: Real) -> float | None:
        return None if self.resolution_index is None else float(x[self.resolution_index])

    def model(self, make_model: Callable[..., SpinModel], x: Real) -> SpinModel:
        own = [index for index in range(self.of_model) if index != self.resolution_index]
        return build_model(make_model, {self.names[index]: float(x[index]) for index in own})


def build_model(make_model: Callable[..., SpinModel], values: Mapping[str, float]) -> SpinModel:
    model = make_model(**values)
    if not isinstance(model, SpinModel):
        raise ValueError(f"make_model must return a SpinModel, got {type(model).__name__}")
    return model


def split_start(
    start: Any, terms: Mapping[str, Any], scale: Any, sources: list[int]
) -> tuple[dict[str, float], dict[str, float]]:
    """The first values of the model's parameters, and of the scale factors and the ``terms`` that are on."""
    if not isinstance(start, Mapping) or not all(isinstance(name, str) for name in start):
        raise ValueError(f"start must be a dict from parameter names to numbers, got {start!r}")
    for name, switch in terms.items():
        if switch not in (True, False):
            raise ValueError(f"{name} must be True or False, got {switch!r}")
    if scale not in (True, False, "each"):
        raise ValueError(f"scale must be True, False or 'each', got {scale!r}")
    if scale and not sources:
        raise ValueError("scale does not apply to cuts, whose scales are always fitted")
    given = {name: checks.real_number(f"start[{name!r}]", value) for name, value in start.items()}
    scales = [f"scale_{index}" for index in sources] if scale == "each" else ["scale"] * scale
    defaults = dict.fromkeys(scales, 1.0) | {name: 0.0 for name, switch in terms.items() if switch}
    extras = {name: given.pop(name, default) for name, default in defaults.items()}
    if not given and not extras:
        raise ValueError("start is empty: there is nothing to fit")
    return given, extras


def make_parameters(
    of_model: dict[str, float],
    extras: dict[str, float],
    bounds: Any,
    parts: list[Observations],
    model: SpinModel,
) -> Parameters:
    source = np.concatenate([np.full(part.T.size, part.source) for part in parts])
    observed = np.concatenate([part.values for part in parts])
    is_cut = np.concatenate([np.full(part.T.size, part.cut is not None) for part in parts])
    typical = {}
    scaled = []
    added = []
    for name in extras:
        if name in _TERMS:
            added.append(np.concatenate([_term(name, part, model) for part in parts]))
            if not added[-1].any():
                raise ValueError(f"{name}=True needs data with a {_TERMS[name][0].replace('_', ' ')}")
            typical[name] = 2 * np.abs(observed[added[-1] > 0]).max() / added[-1].max()
        else:
            scaled.append(~is_cut if name == "scale" else source == int(name.removeprefix("scale_")))
            typical[name] = 2.0
    values = of_model | extras
    lower, upper = _limits(bounds, values)
    index = list(values).index("resolution") if "resolution" in values and is_cut.any() else None
    if index is not None:
        lower[index] = max(lower[index], FINEST_SHARE * values["resolution"])
    spans = np.where(np.isfinite(upper - lower), upper - lower, 1.0)
    sizes = [
        typical.get(name) or abs(value) or span
        for (name, value), span in zip(values.items(), spans, strict=True)
    ]
    return Parameters(
        list(values),
        len(of_model),
        np.array(list(values.values())),
        np.array(sizes),
        lower,
        upper,
        np.array(scaled, bool).reshape(-1, source.size),
        np.array(added).reshape(-1, source.size),
        index,
    )


def _term(name: str, part: Observations, model: SpinModel) -> Real:
    quantity, power, unit = _TERMS[name]
    if part.quantity != quantity:
        return np.zeros(part.T.size)
    own = 1.0 if model.units == "natural" else in_units_of(model, quantity, unit)
    return part.T**power * in_units_of(model, quantity, part.units) / own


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
