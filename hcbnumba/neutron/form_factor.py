"""Magnetic form factors."""

import re
from collections.abc import Callable
from typing import Any

import numpy as np

from ..base.arrays import Real

FormFactor = str | Callable[[Real], Any] | None

#: The atomic numbers at which 4f and 5f begin to fill, and the electrons below each of these shells.
_F_SHELLS = {range(57, 72): 54, range(89, 104): 86}
#: A, a, B, b, C, c, D of what periodictable lacks, from P. J. Brown's tables as McPhase distributes them.
_SUPPLEMENT = {
    ("Ce", 3, "j0"): (0.2291, 18.18, 0.7897, 5.807, -0.0191, 0.0, 0.0),
    ("Ce", 3, "j2"): (2.1284, 8.9174, 1.1229, 2.8371, 0.01108, 0.0, 0.0),
    ("Pr", 3, "j2"): (0.8734, 18.9876, 1.5594, 6.0872, 0.8142, 2.4150, 0.0111),
}


def form_factor_values(form_factor: FormFactor, Q: Real, g: float) -> Real:
    """F at |Q| in inverse angstrom, from a user's function or for an ion such as "Cu2+". None gives 1."""
    if form_factor is None:
        return np.ones_like(Q)
    if isinstance(form_factor, str):
        return _dipole_approximation(form_factor, Q, g)
    if not callable(form_factor):
        raise ValueError(
            f"form_factor must be an ion such as 'Cu2+', a function of |Q| or None; got {form_factor!r}"
        )
    values = evaluate_function("form_factor", form_factor, Q)
    if not np.isfinite(values).all():
        raise ValueError(f"form_factor is not finite at |Q| = {Q[~np.isfinite(values)].flat[0]:g}")
    return values


def evaluate_function(name: str, function: Callable[[Any], Any], x: Real) -> Real:
    """Evaluate a user's function, which may take an array or only one number at a time."""
    with np.errstate(all="ignore"):
        try:
            values = np.asarray(function(x), dtype=float)
        except (TypeError, ValueError):
            values = np.array([function(value) for value in x.ravel().tolist()], dtype=float).reshape(x.shape)
    if values.shape not in ((), x.shape):
        raise ValueError(f"{name} must return one number for each argument, got shape {values.shape}")
    return np.broadcast_to(values, x.shape).copy()


def lande_factor(electrons: int) -> float | None:
    """g_J of an f shell by Hund's rules; None if J = 0."""
    unpaired = min(electrons, 14 - electrons)
    S = unpaired / 2
    L = unpaired * (7 - unpaired) / 2
    J = abs(L - S) if electrons < 7 else L + S
    return 1.5 + (S * (S + 1) - L * (L + 1)) / (2 * J * (J + 1)) if J else None


def _dipole_approximation(ion: str, Q: Real, g: float) -> Real:
    """The dipole approximation <j0> + c <j2>. c follows from g - 2 in a d shell, and g_J in an f shell."""
    try:
        import periodictable
        from periodictable.magnetic_ff import formfactor_0, formfactor_n
    except ImportError as error:
        raise ImportError(
            "form factors need periodictable: install hcbnumba with the extra [neutron]"
        ) from error
    match = re.fullmatch(r"([A-Za-z]{1,2})(\d)\+?", ion.strip())
    element = getattr(periodictable.elements, match[1].capitalize(), None) if match else None
    charge = int(match[2]) if match else 0
    symbol = getattr(element, "symbol", "")
    table = (getattr(element, "magnetic_ff", None) or {}).get(charge)
    j0, j2 = (getattr(table, name, _SUPPLEMENT.get((symbol, charge, name))) for name in ("j0", "j2"))
    if element is None or j0 is None or j2 is None:
        raise ValueError(
            f"form_factor: no magnetic form factor is tabulated for {ion!r}; write an ion like 'Cu2+', "
            "or give a function of |Q|"
        )
    orbital = 1 - 2 / g
    if core := next((core for numbers, core in _F_SHELLS.items() if element.number in numbers), None):
        lande = lande_factor(element.number - core - charge)
        if lande is None:
            raise ValueError(f"form_factor: {ion!r} has J = 0 and no Lande factor; give a function of |Q|")
        orbital = 2 / lande - 1
    return np.asarray(formfactor_0(j0, Q) + orbital * formfactor_n(j2, Q))
