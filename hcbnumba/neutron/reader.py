"""``read_cut``"""

import os
import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..base import checks
from ..base.arrays import Real
from ..base.atomic import as_path
from ..base.text import read_lines, require_readable
from ..base.units import MEV_IN
from .axes import energy_unit
from .columns import Columns, read_columns
from .cross_section import momentum_sign
from .cut import Cut
from .nexus import is_hdf5, read_workspace

_ASK_FOR_UNIT = (
    f"give units={{'energy': ...}} with one of {', '.join(MEV_IN)}, or 'model' for the model's own"
)


def read_cut(
    path: str | os.PathLike[str],
    *,
    Q: ArrayLike | None = None,
    direction: ArrayLike | None = None,
    energy: float | None = None,
    columns: Any = None,
    units: Any = None,
    convention: str | None = None,
    decimal: str | None = None,
    sheet: str | int | None = None,
    **keywords: Any,
) -> Cut:
    """A cut from a text table, a triple-axis scan with raw counts, or a Mantid MDHisto file; up to 1 GiB.

    Parameters
    ----------
    Q : (3,) or number, optional
        Of a constant-Q scan, or |Q| of a powder. If the file has coordinates, the Q where they are 0.
    direction : (3,) or (2, 3), optional
        In r.l.u.: the directions of the coordinates "x" and "y", if the headings do not name them.
    energy : float, optional
        Of a constant-energy scan.
    columns : list or dict, optional
        The roles of the columns in their order, or from role to heading or number. Roles are "energy",
        "intensity", "error", "h", "k", "l", "x", "y", "Q" for |Q|, and "counts" and "monitor".
    units : dict or str, optional
        {"energy": "meV"}; also "ueV", "THz", "1/cm", "K", or "model".
    convention : "ki-kf" or "kf-ki", optional
        Of Q in the file and in the arguments, if the file does not state it. The default is "ki-kf".
    decimal, sheet
        As for ``read_measurement``.
    **keywords
        Those of ``Cut``. ``cell``, ``T`` and ``B`` are needed, and for a crystal ``field_direction``.
    """
    source, unit = as_path("path", path), _stated_unit(units or keywords.pop("energy_unit", None))
    directions = (
        np.zeros((0, 3)) if direction is None else np.atleast_2d(checks.momenta("direction", direction, 3))
    )
    try:
        require_readable(source)
        if is_hdf5(source):
            for name, value in {
                "direction": direction,
                "columns": columns,
                "decimal": decimal,
                "sheet": sheet,
            }.items():
                if value is not None:
                    raise ValueError(f"{name}= does not apply to a NeXus file")
            found, stated = read_workspace(source)
            if stated and convention and momentum_sign(stated) != momentum_sign(convention):
                raise ValueError(f"convention={convention!r} contradicts its own, {stated!r}; leave it out")
            convention, complete = (
                stated or convention,
                found.get("powder") or len(found.get("Q_bin", ())) == 3,
            )
        else:
            free = [*"xy"[: len(directions)], *["energy"] * (energy is None)]
            table = read_columns(read_lines(source, sheet, decimal), columns, decimal, free)
            found, complete = _from_columns(table, directions)
            if unit is None and energy is None:
                found["energy_unit"] = _unit_of_columns(table, source)
        _complete(found, complete, Q, energy)
        if unit is not None:
            found["energy_unit"] = None if unit == "model" else unit
        if not found["powder"]:
            found["Q"] = momentum_sign(convention or "ki-kf") * found["Q"] + 0.0
        for name in {"cell", "T", "B"} - set(keywords):
            raise ValueError(f"it does not state the sample's {name}; give {name}=")
        return Cut(**{"name": source.name, **found, **keywords})
    except ValueError as error:
        raise ValueError(f"cannot read {source}: {error}") from None


def _stated_unit(units: Any) -> str | None:
    if units is None:
        return None
    text = units.get("energy") if isinstance(units, Mapping) and len(units) == 1 else units
    if not isinstance(text, str) or not (text == "model" or energy_unit(text)):
        raise ValueError(f"units={units!r} is not understood; {_ASK_FOR_UNIT}")
    return energy_unit(text) or text


def _unit_of_columns(table: Columns, source: Any) -> str | None:
    written = next((axis.unit for axis, _ in table.values if axis.role == "energy"), None)
    if written is None or energy_unit(written):
        return written and energy_unit(written)
    if written or (table.headed and not table.known_program):
        raise ValueError(
            f"its energies have {f'the unknown unit {written!r}' if written else 'no unit'}; {_ASK_FOR_UNIT}"
        )
    if not table.known_program:
        warnings.warn(
            f"{source} has no headings, and is read as Horace writes it, in meV; {_ASK_FOR_UNIT}",
            stacklevel=3,
        )
    return "meV"


def _from_columns(table: Columns, directions: Real) -> tuple[dict[str, Any], bool]:
    """Arguments of ``Cut``, and whether they hold the whole of Q."""
    by_role = {axis.role: values for axis, values in table.values}
    along: list[tuple[Real, Any, Any]] = [
        (values, axis.direction, axis.origin) for axis, values in table.values if axis.direction is not None
    ]
    along += [
        (by_role[role], vector, 0.0) for role, vector in zip("hkl", np.eye(3), strict=True) if role in by_role
    ]
    free = [role for role in "xy" if role in by_role]
    if len(free) != len(directions):
        raise ValueError(
            f"it has {len(free)} coordinate(s) x, y without a name, and direction= gives {len(directions)}"
        )
    along += [(by_role[role], vector, 0.0) for role, vector in zip(free, directions, strict=True)]
    found: dict[str, Any] = {
        role: by_role[role] for role in ("energy", "intensity", "error") if role in by_role
    }
    if "intensity" not in found:
        counts, monitor = by_role["counts"], by_role.get("monitor", 1.0)
        # A bin without counts still has the error of one.
        bars = by_role.get("error", np.sqrt(np.maximum(counts, 1.0)))
        monitor = np.where(monitor > 0, monitor, np.nan)
        found |= {"intensity": counts / monitor, "error": bars / monitor}
    if along:
        found |= {
            "Q": sum(values[:, None] * vector + origin for values, vector, origin in along),
            "powder": False,
        }
    elif "Q" in by_role:
        found |= {"Q": by_role["Q"], "powder": True}
    return found, bool(
        found.get("powder") or len(along) == 3 or any(np.any(origin) for _, _, origin in along)
    )


def _complete(found: dict[str, Any], has_Q: bool, Q: ArrayLike | None, energy: float | None) -> None:
    """Add what the file leaves open."""
    if has_Q and Q is not None:
        raise ValueError("it holds the whole of Q; leave Q= out")
    if not has_Q:
        if Q is None:
            where = (
                "where its coordinates are zero"
                if "Q" in found
                else "of the scan, or one number for a powder"
            )
            raise ValueError(f"it does not hold the whole of Q; give Q=(h, k, l) {where}")
        origin = checks.real_array("Q", Q)
        if origin.shape != (3,) and (origin.ndim or "Q" in found):
            raise ValueError(f"Q must be (h, k, l), or one number for a powder; got {Q!r}")
        found |= {"Q": found.get("Q", 0.0) + origin, "powder": not origin.ndim}
    if ("energy" in found) == (energy is not None):
        raise ValueError(
            "it holds the energies; leave energy= out"
            if energy is not None
            else "it holds no energies; give energy="
        )
    if energy is not None:
        found["energy"] = checks.real_number("energy", energy)
