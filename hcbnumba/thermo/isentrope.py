"""``isentrope``: the temperature of a sample that exchanges no heat while the field changes."""

from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from ..base import checks
from ..base.arrays import Real
from ..base.errors import ValidityWarning, collected_warnings, warn_accuracy
from ..base.units import labels, unit_names, with_unit
from ..interface.header import header
from ..methods.table import BEST
from ..model import SpinModel
from .sweep import thermodynamics

if TYPE_CHECKING:
    import xarray as xr

#: The ratio of neighbouring temperatures at which the entropy is computed.
_TEMPERATURE_RATIO = 2**0.2
_TEMPERATURES_AT_ONCE = 20
#: The rounds of the search, which reach 4000 times above and below the starting T.
_MOST_ROUNDS = 3


def isentrope(
    model: SpinModel,
    T: float,
    B: ArrayLike,
    *,
    method: str = BEST,
    tol: float | None = None,
    seed: int | None = None,
    executor: Any = None,
    progress: bool | None = None,
) -> "xr.Dataset":
    """The magnetocaloric curve T(B), on which the entropy of the spins is constant.

    Parameters
    ----------
    model : SpinModel
        Its ``units`` are those of T and B.
    T : float
        The temperature in the first field.
    B : 1-d sequence
        Fields along z.
    method, tol, seed, executor, progress
        As for ``thermodynamics``.

    Returns
    -------
    xarray.Dataset
        Along B: ``T``, and its absolute ``T_uncertainty``, which is NaN for a method that states none. Where
        no method reaches that entropy, T is NaN, with a warning.

    Examples
    --------
    >>> free = hcb.SpinModel([[1]], [hcb.Bond((1,), 0)])
    >>> hcb.isentrope(free, T=2, B=[4, 2, 1])["T"].values.round(3)
    array([2. , 1. , 0.5])
    """
    import xarray as xr

    start = checks.positive_number("T", T)
    fields = checks.real_axis("B", B)
    checks.point_count("B", fields.size, checks.MOST_POINTS // (_TEMPERATURES_AT_ONCE + 1))
    options = {"method": method, "tol": tol, "seed": seed, "executor": executor, "progress": progress}

    def entropies(steps: Real, where: Real) -> Real:
        """S, its uncertainty and C on a grid of temperatures, with the shape (fields, steps, 3)."""
        with collected_warnings():  # the uncertainty of T says what matters of them
            found = thermodynamics(model, start * _TEMPERATURE_RATIO**steps, where, **options)
        unknown = np.nan * found["entropy"]
        columns = found["entropy"], found.get("entropy_uncertainty", unknown), found["specific_heat"]
        return np.stack(columns, axis=-1)

    target, target_width, _ = entropies(np.zeros(1), fields[:1])[0, 0]
    if not target > 0:
        raise ValueError(
            f"method={method!r} has no entropy at T = {start:g} and B = {fields[0]:g}; start warmer"
        )
    result = np.full((2, fields.size), np.nan)
    result[:, fields == fields[0]] = [[start], [0.0]]
    pending = {0: np.flatnonzero(fields != fields[0])}
    while pending:
        turn, where = pending.popitem()
        if not where.size:
            continue
        steps = _TEMPERATURES_AT_ONCE * (turn - 0.5) + np.arange(_TEMPERATURES_AT_ONCE + 1)
        table = entropies(steps, fields[where])
        for index, own in zip(where, table, strict=True):
            result[:, index] = _crossing(start * _TEMPERATURE_RATIO**steps, own, target, target_width)
        for side, is_beyond in ((-1, table[:, 0, 0] > target), (1, table[:, -1, 0] < target)):
            if side * turn >= 0 and abs(turn) < _MOST_ROUNDS:
                pending[turn + side] = where[is_beyond & np.isnan(result[0, where])]
    units = unit_names(model.units)
    if (lost := fields[np.isnan(result[0])]).size:
        warn_accuracy(
            f"T is NaN at {lost.size} of {fields.size} fields, first at B = "
            f"{with_unit(lost[0], units['B'])}: method={method!r} does not reach an entropy of "
            f"{target:.3g} there",
            ValidityWarning,
        )
    return xr.Dataset(
        {
            "T": ("B", result[0], labels(units["T"], "temperature")),
            "T_uncertainty": ("B", result[1], labels(units["T"], "uncertainty of the temperature")),
        },
        coords={"B": ("B", fields, labels(units["B"], "field"))},
        attrs=header("sweep", model, method, {"tol": tol, "seed": seed, "entropy": float(target)}),
    )


def _crossing(T: Real, table: Real, target: float, width: float) -> tuple[float, float]:
    """The T at which S meets the target, and its uncertainty, from a cubic for ln S in ln T."""
    from scipy.interpolate import CubicHermiteSpline

    entropy, widths, heat = table.T
    is_usable = (entropy > 0) & np.isfinite(heat)
    brackets = np.flatnonzero(
        (entropy[:-1] <= target) & (target < entropy[1:]) & is_usable[:-1] & is_usable[1:]
    )
    if not brackets.size:
        return np.nan, np.nan
    pair = slice(brackets[-1], brackets[-1] + 2)
    x, y = np.log(T[pair]), np.log(entropy[pair])
    linear = float(np.interp(np.log(target), y, x))
    curve = CubicHermiteSpline(x, y, heat[pair] / entropy[pair])
    root = next(iter(curve.solve(np.log(target), extrapolate=False)), linear)
    slope = max(target * float(curve(root, 1)), np.ptp(entropy[pair]) / np.ptp(x) / 4)
    # The cubic is at least twenty times better than a line.
    spread = np.hypot(np.interp(root, x, widths[pair]), width) / slope + abs(root - linear) / 20
    return float(np.exp(root)), float(np.exp(root) * np.expm1(min(spread, 10.0)))
