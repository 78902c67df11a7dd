"""One bond of a model."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..base import checks

#: What a rotation of the user's own leaves of an entry that is zero, relative to the others.
ROUND_OFF = 1e-10


@dataclass(frozen=True, init=False)
class Bond:
    """J (Sx Sx' + Sy Sy') + Jz Sz Sz' + D (S x S')_z, from sites[0] of cell R to sites[1] of R + offset.

    List a bond once: its reverse is implied. Couplings are in the unit of the model.

    Parameters
    ----------
    offset : (dim,) of int
        The cell of the second spin relative to that of the first, in primitive vectors.
    J : float
        The transverse exchange, which is positive if antiferromagnetic.
    Jz : float, optional
        The exchange along z, which is J by default.
    D : float
        The Dzyaloshinskii-Moriya coupling along z. It may be given as a vector (0, 0, D).
    sites : (int, int)
        The sites of the two spins in their cells, counted from 0.

    Examples
    --------
    >>> hcb.Bond((1, 0), J=0.374).Jz
    0.374
    """

    offset: tuple[int, ...]
    J: float
    Jz: float
    D: float
    sites: tuple[int, int] = (0, 0)

    def __init__(
        self,
        offset: ArrayLike,
        J: float,
        Jz: float | None = None,
        D: ArrayLike = 0.0,
        sites: ArrayLike = (0, 0),
    ) -> None:
        steps = checks.real_axis("offset", offset)
        ends = checks.real_axis("sites", sites)
        if (steps != np.round(steps)).any():
            raise ValueError(f"offset must count whole primitive vectors, got {offset!r}")
        if ends.size != 2 or (ends != np.abs(np.round(ends))).any():
            raise ValueError(f"sites must be the numbers of two sites, counted from 0; got {sites!r}")
        if not steps.any() and ends[0] == ends[1]:
            raise ValueError("offset must not be zero: a bond joins two different sites")
        object.__setattr__(self, "offset", tuple(int(step) for step in steps))
        object.__setattr__(self, "sites", tuple(int(end) for end in ends))
        for name, value in (("J", J), ("Jz", J if Jz is None else Jz), ("D", _along_field(D))):
            object.__setattr__(self, name, checks.real_number(name, value))

    def to_dict(self) -> dict[str, Any]:
        """The arguments of this bond as plain data."""
        plain = {"offset": list(self.offset), "J": self.J, "Jz": self.Jz, "D": self.D}
        return {**plain, "sites": list(self.sites)} if any(self.sites) else plain


def _along_field(D: ArrayLike) -> Any:
    vector = checks.real_array("D", D)
    if vector.shape != (3,):
        return D
    if np.abs(vector[:2]).max() > ROUND_OFF * abs(vector[2]):
        raise ValueError(
            f"D={vector.tolist()} has a transverse part, which breaks the conservation of Sz that every "
            "method rests on; z is the direction of the field, and only D=(0, 0, d) can be treated"
        )
    return vector[2]
