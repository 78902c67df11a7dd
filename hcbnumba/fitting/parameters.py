"""The vector of fitted parameters, built from ``start``, ``bounds`` and the optional terms."""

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
from .predictions import Trial

#: The added terms: the quantities that each is added to, its power of T, and the unit of its coefficient.
_TERMS = {
    "phonon": (("specific_heat",), 3, "k_B"),
    "nuclear": (("specific_heat",), -2, "k_B"),
    "chi0": (("susceptibility", "magnetization"), 0, "emu/mol"),
}
#: Noise may put a fraction of zero a little below it. Far below, missing spins would imitate a gap.
_LEAST_IMPURITY = -0.01
#: The typical size of a fraction of impurities.
_TYPICAL_IMPURITY = 0.2
#: The typical size of a mean field, over the largest coupling.
_TYPICAL_WEISS = 0.5


class Parameters(NamedTuple):
    """The names, starting values and bounds of everything that is fitted.

    The parameters that need the solver come first: those of the model, the resolution and the mean field. The
    impurities, the scale factors and the added terms follow.
    """

    names: list[str]
    of_model: int
    start: Real
    typical: Real
    lower: Real
    upper: Real
    scaled: NDArray[np.bool_]  #: (scale factors, observations) which each factor multiplies
    added: Real  #: (added terms, observations) the shape of each, in the units of the observations
    terms: dict[str, int]  #: the index of each name that is not for ``make_model``

    @property
    def resolution_index(self) -> int | None:
        return self.terms.get("resolution")

    def term(self, name: str, x: Real, default: Any = None) -> Any:
        return float(x[self.terms[name]]) if name in self.terms else default

    def resolution(self, x: Real) -> Any:
        return self.term("resolution", x)

    def scales(self, x: Real) -> Real:
        stop = len(x) - len(self.added)
        return np.asarray(1 + (x[stop - len(self.scaled) : stop] - 1) @ self.scaled)

    def model(self, make_model: Callable[..., SpinModel], x: Real) -> SpinModel:
        values = zip(self.names, x.tolist(), strict=True)
        return build_model(make_model, {name: value for name, value in values if name not in self.terms})

    def trial(self, make_model: Callable[..., SpinModel], x: Real) -> Trial:
        return Trial(self.model(make_model, x), self.resolution(x), self.term("weiss", x))


def build_model(make_model: Callable[..., SpinModel], values: Mapping[str, float]) -> SpinModel:
    model = make_model(**values)
    if not isinstance(model, SpinModel):
        raise ValueError(f"make_model must return a SpinModel, got {type(model).__name__}")
    return model


def split_start(
    start: Any, terms: Mapping[str, Any], scale: Any, sources: list[int]
) -> tuple[dict[str, float], dict[str, float]]:
    """Split ``start`` into the model's parameters, and the scale factors and ``terms`` that are in use."""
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
    chosen = [name for name, switch in terms.items() if switch]
    defaults = {name: 0.0 for name in chosen if name not in _TERMS} | dict.fromkeys(scales, 1.0)
    defaults |= {name: 0.0 for name in chosen if name in _TERMS}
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
    is_thermal = np.concatenate([np.full(part.T.size, part.is_thermal) for part in parts])
    typical = {}
    scaled = []
    added = []
    for name in extras:
        if name in ("weiss", "impurity"):
            if not is_thermal.any():
                raise ValueError(f"{name}=True applies to thermodynamic data, and there are none")
            typical[name] = (
                _TYPICAL_IMPURITY if name == "impurity" else _TYPICAL_WEISS * (model.largest_coupling or 1.0)
            )
        elif name in _TERMS:
            added.append(np.concatenate([_term(name, part, model) for part in parts]))
            if not added[-1].any():
                raise ValueError(
                    f"{name}=True needs data with a {' or '.join(_TERMS[name][0]).replace('_', ' ')}"
                )
            typical[name] = 2 * np.abs(observed[added[-1] != 0]).max() / np.abs(added[-1]).max()
        else:
            scaled.append(is_thermal if name == "scale" else source == int(name.removeprefix("scale_")))
            typical[name] = 2.0
    values = of_model | extras
    lower, upper = _limits(bounds, values)
    if "impurity" in extras and "impurity" not in (bounds or {}):
        index = list(values).index("impurity")
        lower[index], upper[index] = min(_LEAST_IMPURITY, values["impurity"]), max(1.0, values["impurity"])
    has_resolution = "resolution" in values and any(part.cut for part in parts)
    special = [*extras, "resolution"] if has_resolution else extras
    terms = {name: list(values).index(name) for name in special}
    if has_resolution:
        lower[terms["resolution"]] = max(lower[terms["resolution"]], FINEST_SHARE * values["resolution"])
    spans = np.where(np.isfinite(upper - lower), upper - lower, 1.0)
    sizes = [
        typical.get(name) or abs(value) or span
        for (name, value), span in zip(values.items(), spans, strict=True)
    ]
    return Parameters(
        list(values),
        len(of_model) + ("weiss" in extras),
        np.array(list(values.values())),
        np.array(sizes),
        lower,
        upper,
        np.array(scaled, bool).reshape(-1, source.size),
        np.array(added).reshape(-1, source.size),
        terms,
    )


def _term(name: str, part: Observations, model: SpinModel) -> Real:
    quantities, power, unit = _TERMS[name]
    if part.quantity not in quantities:
        return np.zeros(part.T.size)
    own = 1.0 if model.units == "natural" else in_units_of(model, quantities[0], unit)
    shape = part.B if part.quantity == "magnetization" else part.T**power
    return shape * in_units_of(model, part.quantity, part.units) / own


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
