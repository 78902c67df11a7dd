"""Magnetic form factors."""

import re
from collections.abc import Callable
from typing import Any

import numpy as np

from ..base.arrays import Real

FormFactor = str | Callable[[Real], Any] | None


def form_factor_values(form_factor: FormFactor, Q: Real, g: float) -> Real:
    """F at |Q| in inverse angstrom: 1 for None, a user's function, or the table of an ion such as "Cu2+"."""
    if form_factor is None:
        return np.ones_like(Q)
    if isinstance(form_factor, str):
        table = _table(form_factor)
        # The dipole approximation, with the orbital moment that g - 2 implies.
        return np.asarray(table.j0_Q(Q) + (1 - 2 / g) * table.j2_Q(Q))
    if not callable(form_factor):
        raise ValueError(
            f"form_factor must be an ion such as 'Cu2+', a function of |Q| or None; got {form_factor!r}"
        )
    values = evaluate_function("form_factor", form_factor, Q)
    if not np.isfinite(values).all():
        raise ValueError(f"form_factor is not finite at |Q| = {Q[~np.isfinite(values)].flat[0]:g}")
    return values


def evaluate_function(name: str, function: Callable[[Any], Any], x: Real) -> Real:
    """A user's function of an array, or of one number at a time."""
    with np.errstate(all="ignore"):
        try:
            values = np.asarray(function(x), dtype=float)
        except (TypeError, ValueError):
            values = np.array([function(value) for value in x.ravel().tolist()], dtype=float).reshape(x.shape)
    if values.shape not in ((), x.shape):
        raise ValueError(f"{name} must return one number for each argument, got shape {values.shape}")
    return np.broadcast_to(values, x.shape).copy()


def _table(ion: str) -> Any:
    try:
        import periodictable
    except ImportError as error:
        raise ImportError(
            "form factors need periodictable: install hcbnumba with the extra [neutron]"
        ) from error
    match = re.fullmatch(r"([A-Za-z]{1,2})(\d)\+?", ion.strip())
    element = getattr(periodictable.elements, match[1].capitalize(), None) if match else None
    table = getattr(element, "magnetic_ff", {}).get(int(match[2])) if match else None
    if table is None:
        raise ValueError(
            f"form_factor: no magnetic form factor is tabulated for {ion!r}; write an ion like 'Cu2+'"
        )
    return table
