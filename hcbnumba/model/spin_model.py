"""Spin-1/2 XXZ models with Dzyaloshinskii-Moriya terms on a Bravais lattice."""

import html
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ..base import checks
from ..base.arrays import Index, Real
from ..base.units import KELVIN_IN, energy_per_field, energy_per_temperature, unit_names, with_unit
from ..lattice.band import BandMinimum, find_band_minimum

#: What a rotation of the user's own leaves of an entry that is zero, relative to the others.
_ROUND_OFF = 1e-10


@dataclass(frozen=True, init=False)
class Bond:
    """J (Sx Sx' + Sy Sy') + Jz Sz Sz' + D (S x S')_z between every site R and R + offset.

    ``offset`` counts primitive vectors. List a bond once: its reverse is implied. ``Jz`` defaults to ``J``.
    ``D`` may be a vector (0, 0, D).
    """

    offset: tuple[int, ...]
    J: float
    Jz: float
    D: float

    def __init__(self, offset: ArrayLike, J: float, Jz: float | None = None, D: ArrayLike = 0.0) -> None:
        steps = checks.real_axis("offset", offset)
        if (steps != np.round(steps)).any():
            raise ValueError(f"offset must count whole primitive vectors, got {offset!r}")
        if not steps.any():
            raise ValueError("offset must not be zero: a bond joins two different sites")
        object.__setattr__(self, "offset", tuple(int(step) for step in steps))
        for name, value in (("J", J), ("Jz", J if Jz is None else Jz), ("D", _along_field(D))):
            object.__setattr__(self, name, checks.real_number(name, value))


class Conditions(NamedTuple):
    """Temperature, Zeeman energy and gap, all as energies."""

    T: float
    h: float
    gap: float


class SpinModel:
    """One spin 1/2 per cell, in a field along z. Immutable.

    Parameters
    ----------
    lattice : (dim, dim) array
        Primitive vectors as rows; dim is 1, 2 or 3.
    bonds : sequence of Bond
    units : "natural", "meV" or "K"
        The unit of couplings, gap, omega and energy. With "meV" and "K", T is in kelvin and B in tesla.
        With "natural" both are energies, and g does not enter the Hamiltonian.
    g : number, (3,) diagonal or (3, 3) tensor
        With z along the field. g_zz acts on the field, and the rest enters neutron intensities.
    saturation_field : float, optional
        A measured value. The band is then shifted so that the gap closes at this field.
    """

    def __init__(
        self,
        lattice: ArrayLike,
        bonds: Iterable[Bond],
        units: str = "natural",
        g: ArrayLike = 2.0,
        saturation_field: float | None = None,
    ) -> None:
        self._lattice = _checked_lattice(lattice)
        self._bonds = _checked_bonds(bonds, len(self._lattice))
        self._units = checks.one_of("units", units, KELVIN_IN)
        self._g_tensor = _checked_g(g)
        self._g = float(self._g_tensor[2, 2])
        self._measured = (
            None if saturation_field is None else checks.real_number("saturation_field", saturation_field)
        )

    @classmethod
    def from_bosons(
        cls,
        lattice: ArrayLike,
        hoppings: Mapping[tuple[int, ...], complex],
        interactions: Mapping[tuple[int, ...], float] | None = None,
        units: str = "natural",
    ) -> "SpinModel":
        """Hard-core bosons with the terms t b+_R b_R+d + h.c. and V n_R n_R+d, each keyed by its offset d.

        Give their gap to ``solve`` or ``thermodynamics`` as ``gap=``.
        """
        bonds = {}
        for offset, t in hoppings.items():
            bond = Bond(offset, J=2 * complex(t).real, Jz=0.0, D=0.0 - 2 * complex(t).imag)
            bonds[bond.offset] = bond
        for offset, V in (interactions or {}).items():
            bond = Bond(offset, J=0.0, Jz=V)
            reverse = tuple(-step for step in bond.offset)
            same = bonds.get(bond.offset) or bonds.get(reverse) or Bond(offset, J=0.0)
            if same.Jz:
                raise ValueError(f"interactions lists the offset {bond.offset} twice, also as {reverse}")
            bonds[same.offset] = Bond(same.offset, same.J, bond.Jz, same.D)
        return cls(lattice, bonds.values(), units)

    @property
    def lattice(self) -> Real:
        return self._lattice.copy()

    @property
    def bonds(self) -> tuple[Bond, ...]:
        return self._bonds

    @property
    def units(self) -> str:
        return self._units

    @property
    def g(self) -> float:
        """g_zz, along the field."""
        return self._g

    @property
    def g_tensor(self) -> Real:
        """(3, 3): the moment is g_tensor @ S."""
        return self._g_tensor.copy()

    @property
    def _g_as_given(self) -> Any:
        return self._g if (self._g_tensor == self._g * np.eye(3)).all() else self._g_tensor.tolist()

    @property
    def dim(self) -> int:
        return len(self._lattice)

    @property
    def reciprocal_lattice(self) -> Real:
        """The vectors b_a as rows, with a_a . b_b = 2 pi delta_ab."""
        return 2 * np.pi * np.linalg.inv(self._lattice).T

    @property
    def offsets(self) -> Index:
        """(bonds, dim)"""
        return np.array([bond.offset for bond in self._bonds], dtype=np.int64).reshape(-1, self.dim)

    @property
    def hopping_strengths(self) -> Real:
        """(bonds,) sqrt(J^2 + D^2)"""
        return np.array([np.hypot(bond.J, bond.D) for bond in self._bonds])

    @property
    def largest_coupling(self) -> float:
        """The "J" of statements such as "a gap below 0.1 J"."""
        return float(max([0.0, *self.hopping_strengths, *(abs(bond.Jz) for bond in self._bonds)]))

    @property
    def coupling_sum(self) -> float:
        """sum (|hopping| + |Jz|): no single-particle energy lies further than this from h."""
        return float(self.hopping_strengths.sum() + sum(abs(bond.Jz) for bond in self._bonds))

    def band(self, fractional: Real) -> Real:
        """xi_k - h at momenta (..., dim) given in units of the reciprocal vectors."""
        energy = np.zeros(fractional.shape[:-1])
        for bond in self._bonds:
            phase = 2 * np.pi * (fractional * bond.offset).sum(axis=-1)
            energy += bond.J * np.cos(phase) + bond.D * np.sin(phase) - bond.Jz
        return energy

    def fractional(self, k: ArrayLike) -> Real:
        """Cartesian momenta (..., dim) in units of the reciprocal vectors."""
        return checks.momenta("k", k, self.dim) @ self._lattice.T / (2 * np.pi)

    def dispersion(self, k: ArrayLike, B: float | None = None, gap: float | None = None) -> Real:
        """The magnon energy xi_k at Cartesian k (..., dim). Without B and gap, it is at saturation."""
        name, value = ("gap", 0.0) if B is None and gap is None else checks.field_or_gap(B, gap)
        at = self.conditions(1.0, name, checks.real_number(name, value))
        return self.band(self.fractional(k)) + at.h

    @cached_property
    def band_minimum(self) -> BandMinimum:
        """The lowest point of xi_k - h over the whole zone, not over a mesh."""
        return find_band_minimum(self)

    @property
    def calculated_saturation_field(self) -> float:
        """The field at which the couplings close the gap."""
        return (0.0 - self.band_minimum.energy) / energy_per_field(self._units, self._g)

    @property
    def measured_saturation_field(self) -> float | None:
        return self._measured

    @property
    def saturation_field(self) -> float:
        """The field at which the gap closes: the measured one if given, else the calculated one."""
        return self.calculated_saturation_field if self._measured is None else self._measured

    def gap(self, B: float) -> float:
        """The lowest magnon energy in the field B; negative below saturation."""
        return (checks.real_number("B", B) - self.saturation_field) * energy_per_field(self._units, self._g)

    def field(self, gap: float) -> float:
        """The field that opens this gap."""
        return self.saturation_field + checks.real_number("gap", gap) / energy_per_field(self._units, self._g)

    def conditions(self, T: float, name: str, value: float) -> Conditions:
        """Convert the user's T, and the "B" or "gap" that ``name`` says ``value`` is, to energies."""
        gap = value if name == "gap" else self.gap(value)
        h = gap - self.band_minimum.energy
        if name == "B" and self._measured is None:
            h = value * energy_per_field(self._units, self._g)
        return Conditions(T * energy_per_temperature(self._units), h, gap)

    def to_dict(self) -> dict[str, Any]:
        """Plain numbers and text, from which ``from_dict`` rebuilds the model exactly."""
        return {
            "lattice": self._lattice.tolist(),
            "bonds": [{**vars(bond), "offset": list(bond.offset)} for bond in self._bonds],
            "units": self._units,
            "g": self._g_as_given,
            "saturation_field": self._measured,
        }

    @classmethod
    def from_dict(cls, description: Mapping[str, Any]) -> "SpinModel":
        return cls(**{**description, "bonds": [Bond(**bond) for bond in description["bonds"]]})

    def _key(self) -> tuple[Any, ...]:
        return (self._lattice.tobytes(), self._bonds, self._units, self._g_tensor.tobytes(), self._measured)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, SpinModel) and self._key() == other._key()

    def __hash__(self) -> int:
        return hash(self._key())

    def __repr__(self) -> str:
        return (
            f"SpinModel(lattice={self._lattice.tolist()}, bonds={list(self._bonds)}, units={self._units!r}, "
            f"g={self._g_as_given!r}, saturation_field={self._measured!r})"
        )

    def __str__(self) -> str:
        names = unit_names(self._units)
        zeeman = "B" if self._units == "natural" else f"g mu_B B, g = {self._g:g}"
        saturation = f"{with_unit(self.calculated_saturation_field, names['B'])} from the couplings"
        if self._measured is not None:
            saturation = (
                f"{with_unit(self._measured, names['B'])} as measured, which sets the gap ({saturation})"
            )
        return "\n".join(
            [
                f"Spin-1/2 model in {self.dim}D, energies in {self._units} units",
                "H = sum_R sum_bonds [J (Sx Sx' + Sy Sy') + Jz Sz Sz' + D (S x S')_z] - h sum_R Sz",
                f"    S at R and S' at R + offset, each bond once; h = {zeeman}",
                f"  {'offset':<14}{'J':>12}{'Jz':>12}{'D':>12}",
                *(f"  {b.offset!s:<14}{b.J:>12.6g}{b.Jz:>12.6g}{b.D:>12.6g}" for b in self._bonds),
                f"primitive vectors: {', '.join(_vector(row) for row in self._lattice)}",
                f"band minimum at k = {_vector(np.round(self.band_minimum.k, 6) + 0.0)}",
                f"saturation field: {saturation}",
            ]
        )

    def _repr_html_(self) -> str:
        return f"<pre>{html.escape(str(self))}</pre>"


def require_model(model: Any) -> SpinModel:
    if not isinstance(model, SpinModel):
        raise ValueError(f"model must be a SpinModel, got {type(model).__name__}")
    return model


def _vector(values: Real) -> str:
    return "(" + ", ".join(f"{value:.5g}" for value in values) + ")"


def _along_field(D: ArrayLike) -> Any:
    vector = checks.real_array("D", D)
    if vector.shape != (3,):
        return D
    if np.abs(vector[:2]).max() > _ROUND_OFF * abs(vector[2]):
        raise ValueError(
            f"D={vector.tolist()} has a transverse part, which breaks the conservation of Sz that every "
            "method rests on; z is the direction of the field, and only D=(0, 0, d) can be treated"
        )
    return vector[2]


def _checked_g(g: ArrayLike) -> Real:
    values = checks.real_array("g", g)
    if values.shape not in ((), (3,), (3, 3)):
        raise ValueError(
            f"g must be a number, three diagonal entries or a 3x3 tensor, got shape {values.shape}"
        )
    tensor = values if values.ndim == 2 else values * np.eye(3) + 0.0
    checks.positive_number("g" if values.ndim == 0 else "g_zz", tensor[2, 2])
    if np.abs([tensor[2, :2], tensor[:2, 2]]).max() > _ROUND_OFF * tensor[2, 2]:
        raise ValueError(
            "g has xz or yz entries, which give a transverse field and break the conservation of Sz; "
            "the field, along z, must be a principal axis"
        )
    return tensor


def _checked_lattice(lattice: ArrayLike) -> Real:
    vectors = checks.real_array("lattice", lattice)
    if vectors.ndim != 2 or vectors.shape[0] != vectors.shape[1] or not 1 <= len(vectors) <= 3:
        raise ValueError(f"lattice must be a 1x1, 2x2 or 3x3 array of row vectors, got shape {vectors.shape}")
    if abs(np.linalg.det(vectors)) <= 1e-10 * np.linalg.norm(vectors, axis=1).prod():
        raise ValueError(f"lattice is singular: the vectors {vectors.tolist()} are linearly dependent")
    return vectors


def _checked_bonds(bonds: Iterable[Bond], dim: int) -> tuple[Bond, ...]:
    listed: Sequence[Any] = tuple(bonds) if np.iterable(bonds) else (None,)
    if not listed:
        raise ValueError("bonds is empty; free spins are a Bond with J=0")
    seen = set()
    for bond in listed:
        if not isinstance(bond, Bond):
            raise ValueError(f"bonds must be a sequence of Bond, got {bonds!r}")
        if len(bond.offset) != dim:
            raise ValueError(f"bonds: the offset {bond.offset} does not fit a lattice of dimension {dim}")
        if bond.offset in seen:
            raise ValueError(f"bonds: the offset {bond.offset} is listed twice (d and -d are the same bond)")
        seen |= {bond.offset, tuple(-step for step in bond.offset)}
    return tuple(listed)
