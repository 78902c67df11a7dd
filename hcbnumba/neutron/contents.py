"""The points of a cut, from what a neutron file holds and the arguments that complete it.

No argument silently replaces what the file holds, and no column that varies is silently dropped.
"""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ..base import checks
from ..base.arrays import Real
from ..base.units import MEV_IN
from ..lattice.cell import Cell
from .axes import Axis, is_inverse_angstrom, is_rlu, parse_energy_unit

ASK_FOR_UNIT = f"give units={{'energy': ...}} with one of {', '.join(MEV_IN)}, or 'model' for the model's own"
#: Numbers that a header and a user have both rounded agree to this.
_ROUNDING = 5e-3


class Coordinate(NamedTuple):
    axis: Axis
    values: Real
    width: Any = 0.0  #: of the bins
    in_header: bool = False  #: one value for the whole file

    def covers(self, value: float) -> bool:
        return bool(abs(value - self.values.flat[0]) <= self.width / 2 + _ROUNDING)


@dataclass
class Contents:
    coordinates: list[Coordinate]  #: and the measured columns
    usual_unit: str = ""  #: of the energies of the program that wrote it
    is_bare: bool = False  #: whether it is nothing but numbers
    convention: str | None = None
    unexplained: dict[str, bool] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)

    def arguments(
        self, cell: Cell, Q: ArrayLike | None, directions: list[Real], energy: float | None, unit: str | None
    ) -> dict[str, Any]:
        """The arguments of ``Cut``, with Q in the file's convention."""
        found = self._signal() | self._momenta(cell, Q, directions) | self._energies(energy, unit)
        if self.unexplained:
            self._name_unexplained(found)
        return found

    def _by_role(self, role: str) -> Coordinate | None:
        return next((one for one in self.coordinates if one.axis.role == role), None)

    def _signal(self) -> dict[str, Any]:
        values = {one.axis.role: one.values for one in self.coordinates}
        if "intensity" in values:
            return {"intensity": values["intensity"], "error": values.get("error")}
        # A bin without counts still has the error of one.
        bars = values.get("error", np.sqrt(np.maximum(values["counts"], 1.0)))
        monitor = values.get("monitor", np.ones(1))
        monitor = np.where(monitor > 0, monitor, np.nan)
        return {"intensity": values["counts"] / monitor, "error": bars / monitor}

    def _energies(self, energy: float | None, unit: str | None) -> dict[str, Any]:
        own = self._by_role("energy")
        if energy is None:
            if own is None:
                raise self._missing("it holds no energies", "give energy=")
            unit = self._energy_unit(own.axis.unit or self.usual_unit, unit)
            return {"energy": own.values, "energy_bin": own.width, "energy_unit": unit}
        found: dict[str, Any] = {"energy": checks.real_number("energy", energy)}
        if own is not None and not own.in_header:
            raise ValueError("it holds the energies; leave energy= out")
        if own is not None and own.covers(energy):
            return found | {"energy_bin": own.width, "energy_unit": self._energy_unit(self.usual_unit, unit)}
        if own is not None:
            self.notes.append(f"energy={energy:g} replaces the {own.values[0]:g} of its header")
        return found | {"energy_unit": None if unit == "model" else unit}

    def _energy_unit(self, written: str, given: str | None) -> str | None:
        own = parse_energy_unit(written)
        if given is not None:
            if own and given != own:
                self.notes.append(f"units={given!r} replaces the {own} of its energies")
            return None if given == "model" else given
        if own is None and self.is_bare:
            self.notes.append(f"it has no headings, and is read as Horace writes it, in meV; {ASK_FOR_UNIT}")
            return "meV"
        if own is None:
            flaw = f"the unknown unit {written!r}" if written else "no unit"
            raise ValueError(f"its energies have {flaw}; {ASK_FOR_UNIT}")
        return own

    def _momenta(self, cell: Cell, Q: ArrayLike | None, directions: list[Real]) -> dict[str, Any]:
        given = None if Q is None else checks.real_array("Q", Q)
        along = self._along_directions(cell, directions)
        if given is not None and given.shape != (3,) and (given.ndim or along):
            raise ValueError(f"Q must be (h, k, l), or one number for a powder; got {Q!r}")
        if not along:
            return self._without_directions(cell, given)
        momenta = sum(one.values[..., None] * one.axis.direction + one.axis.origin for one in along)
        is_whole = len(along) == 3 or any(np.any(one.axis.origin) for one in along)
        if given is None and not is_whole:
            raise self._missing(
                "it does not hold the whole of Q", "give Q=(h, k, l) where its coordinates are zero"
            )
        if given is not None and is_whole:
            if not all(one.in_header for one in along) or np.abs(momenta - given).max() > _ROUNDING:
                raise ValueError("it holds the whole of Q; leave Q= out")
        elif given is not None:
            for index, role in enumerate("hkl"):
                if given[index] and self._by_role(role):
                    raise ValueError(f"it holds {role}, to which Q={Q!r} would add; give 0 for {role}")
            momenta = momenta + given
        bins = [np.mean(one.width) * one.axis.direction for one in along if np.any(one.width)]
        return {"Q": momenta, "Q_bin": bins or None, "powder": False}

    def _without_directions(self, cell: Cell, given: Real | None) -> dict[str, Any]:
        own = self._by_role("Q")
        if own is not None and own.axis.unit and not is_inverse_angstrom(own.axis.unit):
            raise ValueError(f"its |Q| is in {own.axis.unit!r}, and must be in inverse angstrom")
        if given is None:
            if own is None:
                raise self._missing(
                    "it does not hold the whole of Q",
                    "give Q=(h, k, l) of the scan, or one number for a powder",
                )
            return {"Q": own.values, "Q_bin": np.mean(own.width) or None, "powder": True}
        found = {"Q": given, "powder": not given.ndim}
        if own is None:
            return found
        if not own.in_header:
            raise ValueError("it holds the whole of Q; leave Q= out")
        if not own.covers(float(np.linalg.norm(cell.cartesian(given)) if given.ndim else given)):
            self.notes.append(f"Q={given.tolist()} replaces the |Q| = {own.values[0]:g} of its header")
        elif not given.ndim:
            found["Q_bin"] = own.width or None
        return found

    def _along_directions(self, cell: Cell, directions: list[Real]) -> list[Coordinate]:
        """The coordinates of Q, each with its direction in r.l.u."""
        free = [role for role in "xy" if self._by_role(role)]
        if len(free) != len(directions):
            raise ValueError(
                f"it has {len(free)} coordinate(s) x, y without a name, and direction= gives "
                f"{len(directions)}"
            )
        known = dict(zip([*"hkl", *free], [*np.eye(3), *directions], strict=True))
        along = [
            one._replace(axis=one.axis._replace(direction=known[one.axis.role], origin=np.zeros(3)))
            if one.axis.role in known
            else one
            for one in self.coordinates
            if one.axis.role in (*known, "projection")
        ]
        vectors = cell.cartesian(np.reshape([one.axis.direction for one in along], (-1, 3)))
        lengths = np.linalg.norm(vectors, axis=1)
        for index, one in enumerate(along):
            if is_rlu(one.axis.unit):
                continue
            if not is_inverse_angstrom(one.axis.unit):
                raise ValueError(f"an axis of Q has the unknown unit {one.axis.unit!r}; bin it in r.l.u.")
            if (
                np.abs(np.delete(vectors @ vectors[index] / lengths, index)).max(initial=0)
                > 1e-3 * lengths[index]
            ):
                raise ValueError(
                    "its axes are in inverse angstrom, and oblique in this cell; bin it in r.l.u."
                )
            along[index] = one._replace(values=one.values / lengths[index], width=one.width / lengths[index])
        return along

    def _missing(self, flaw: str, remedy: str) -> ValueError:
        """The error for a missing coordinate.

        It advises an argument only if no unknown column could hold it.
        """
        if not self.unexplained:
            return ValueError(f"{flaw}; {remedy}")
        return ValueError(f"{flaw} under a name that is known, and {_not_understood(list(self.unexplained))}")

    def _name_unexplained(self, found: dict[str, Any]) -> None:
        count = found["intensity"].size
        momenta = np.broadcast_to(found["Q"], (count, 3)[: 1 if found["powder"] else 2])
        places = np.unique(np.c_[momenta, np.broadcast_to(found["energy"], count)], axis=0)
        if 2 * len(places) <= count:
            raise ValueError(
                f"its {count} points would lie at {len(places)} place(s) in Q and energy, while "
                f"{_not_understood(list(self.unexplained))}"
            )
        if names := [name for name, matters in self.unexplained.items() if matters]:
            self.notes.append(_not_understood(names))


def _not_understood(names: list[str]) -> str:
    return (
        f"the column(s) {', '.join(map(repr, names))} vary and are not understood; say what they hold, like "
        f"columns={{'h': {names[0]!r}}}, or that they do not matter, with columns={{'ignore': {names!r}}}"
    )
