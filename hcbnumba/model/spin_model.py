"""Spin-1/2 XXZ models with Dzyaloshinskii-Moriya terms."""

import html
from collections.abc import Iterable, Mapping, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ..base import checks
from ..base.arrays import Real
from ..base.units import KELVIN_IN, SPELLINGS, energy_per_field, energy_per_temperature, unit_names, with_unit
from ..lattice.band import lowest_point, neighbour_cells
from ..lattice.network import Network
from .bond import ROUND_OFF, Bond

MOST_SITES = 64
#: A measured saturation field shifts the band fully above this fraction of it, and not at all at B = 0.
_SHIFTED_FROM = 0.75


class BandMinimum(NamedTuple):
    k: Real  #: Cartesian, in the first Brillouin zone
    energy: float  #: xi_k - h there, which is minus the critical Zeeman energy


class Conditions(NamedTuple):
    """Temperature, Zeeman energy and gap, all as energies."""

    T: float
    h: float
    gap: float


class SpinModel(Network):
    """Spins 1/2 on a lattice, in a field along z. A model cannot be changed once it is made.

    Parameters
    ----------
    lattice : (dim, dim) array
        Primitive vectors as rows; dim is 1, 2 or 3.
    bonds : sequence of Bond
        The bonds of one cell, each listed once.
    units : "natural", "meV", "K" or "1/cm"
        The unit of couplings, gap, omega and energy; the last may be written "cm^-1". T is in kelvin and B
        in tesla. With "natural" both are energies instead, and g does not enter the Hamiltonian.
    g : number, (3,) diagonal or (3, 3) tensor
        With z along the field. g_zz acts on the field, and the rest enters neutron intensities.
    saturation_field : float, optional
        A measured value. The band is then shifted so that the gap closes at this field.
    sites : (sites, dim) array, optional
        The spins of a cell, in units of the primitive vectors. By default there is one, at the origin.
    field_axis : (3,), optional
        For a model in three dimensions: the direction of the field in the axes of ``lattice``. Neutron
        intensities then need no ``field_direction``, and refuse another.

    Examples
    --------
    >>> square = hcb.SpinModel([[1, 0], [0, 1]], [hcb.Bond((1, 0), 1), hcb.Bond((0, 1), 1)])
    >>> square.saturation_field
    4.0
    """

    def __init__(
        self,
        lattice: ArrayLike,
        bonds: Iterable[Bond],
        units: str = "natural",
        g: ArrayLike = 2.0,
        saturation_field: float | None = None,
        sites: ArrayLike | None = None,
        field_axis: ArrayLike | None = None,
    ) -> None:
        self._lattice = _checked_lattice(lattice)
        self._sites = _checked_sites(sites, len(self._lattice))
        self._bonds = _checked_bonds(bonds, len(self._lattice), len(self._sites))
        ends, offsets = (
            np.array([getattr(bond, name) for bond in self._bonds], np.int64) for name in ("sites", "offset")
        )
        super().__init__(len(self._sites), ends, offsets, np.array([[b.J, b.Jz, b.D] for b in self._bonds]))
        self._field_axis = None if field_axis is None else _checked_axis(field_axis, len(self._lattice))
        self._units = checks.one_of("units", SPELLINGS.get(str(units), units), KELVIN_IN)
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

        Parameters
        ----------
        lattice, units
            As for ``SpinModel``.
        hoppings : dict
            The hopping t for each offset d. It may be complex.
        interactions : dict, optional
            The interaction V for each offset d.

        Returns
        -------
        SpinModel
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
    def field_axis(self) -> Real | None:
        """The unit vector along the field in the axes of ``lattice``, or None if it is not known."""
        return None if self._field_axis is None else np.array(self._field_axis)

    @property
    def units(self) -> str:
        return self._units

    @property
    def g(self) -> float:
        """g_zz, which is the g factor along the field."""
        return self._g

    @property
    def g_tensor(self) -> Real:
        """The tensor g, of shape (3, 3). The moment of a spin is g_tensor @ S."""
        return self._g_tensor.copy()

    @property
    def _g_as_given(self) -> Any:
        return self._g if (self._g_tensor == self._g * np.eye(3)).all() else self._g_tensor.tolist()

    @property
    def sites(self) -> Real:
        """The positions (sites, dim) of the spins of a cell, in units of the primitive vectors."""
        return self._sites.copy()

    @property
    def reciprocal_lattice(self) -> Real:
        """The vectors b_a as rows, with a_a . b_b = 2 pi delta_ab."""
        return 2 * np.pi * np.linalg.inv(self._lattice).T

    def fractional(self, k: ArrayLike) -> Real:
        """Convert Cartesian momenta (..., dim) to units of the reciprocal vectors."""
        return checks.momenta("k", k, self.dim) @ self._lattice.T / (2 * np.pi)

    def dispersion(self, k: ArrayLike, B: float | None = None, gap: float | None = None) -> Real:
        """The magnon energy xi_k. Without B and gap, it is that at saturation.

        Parameters
        ----------
        k : (..., dim) array
            Cartesian momenta.
        B, gap : float, optional
            As for ``solve``.

        Returns
        -------
        (...) array
            In the unit of the model. With several sites it is (..., sites), ascending.
        """
        name, value = ("gap", 0.0) if B is None and gap is None else checks.field_or_gap(B, gap)
        at = self.conditions(1.0, name, checks.real_number(name, value))
        return self.band(self.fractional(k)) + at.h

    @cached_property
    def band_minimum(self) -> BandMinimum:
        """The lowest point of xi_k - h over the whole zone, not over a mesh."""
        point, energy = lowest_point(self)
        images = (point - np.round(point) + neighbour_cells(self.dim, 2)[::-1]) @ self.reciprocal_lattice
        return BandMinimum(images[np.argmin(np.round(np.linalg.norm(images, axis=1), 6))], energy)

    @property
    def calculated_saturation_field(self) -> float:
        """The field at which the couplings close the gap: Eq. (2.17) of the paper."""
        return (0.0 - self.band_minimum.energy) / energy_per_field(self._units, self._g)

    @property
    def measured_saturation_field(self) -> float | None:
        return self._measured

    @property
    def saturation_field(self) -> float:
        """The field at which the gap closes: the measured one if given, else the calculated one."""
        return self.calculated_saturation_field if self._measured is None else self._measured

    def gap(self, B: float) -> float:
        """The lowest magnon energy in the field B; negative below saturation. It is Eq. (2.18).

        Parameters
        ----------
        B : float
            In tesla, or as an energy if the units are "natural".

        Returns
        -------
        float
            The gap, in the unit of the model.
        """
        return (checks.real_number("B", B) - self.saturation_field) * energy_per_field(self._units, self._g)

    def field(self, gap: float) -> float:
        """The field that opens this gap.

        Parameters
        ----------
        gap : float
            The gap, in the unit of the model.

        Returns
        -------
        float
            In tesla, or as an energy if the units are "natural".
        """
        return self.saturation_field + checks.real_number("gap", gap) / energy_per_field(self._units, self._g)

    def conditions(self, T: float, name: str, value: float) -> Conditions:
        """Convert the user's T and field to energies. ``name`` says whether ``value`` is a "B" or a "gap"."""
        gap, B = (value, self.field(value)) if name == "gap" else (self.gap(value), value)
        h = gap - self.band_minimum.energy
        if (name == "B" and self._measured is None) or (
            self._measured is not None and _SHIFTED_FROM * self._measured > B
        ):
            h = self.zeeman_energy(B)[0]
        return Conditions(T * energy_per_temperature(self._units), h, gap)

    def zeeman_energy(self, B: float) -> tuple[float, float]:
        """The Zeeman energy h and dh/dB.

        The shift to a measured saturation field fades out towards B = 0, since h must be odd in B.
        """
        unit = energy_per_field(self._units, self._g)
        if self._measured is None:
            return unit * B, unit
        shift = self._measured - self.calculated_saturation_field
        span = _SHIFTED_FROM * self._measured
        if abs(B) >= span:
            return unit * (B - shift if B >= 0 else B + shift), unit
        x = B / span
        return unit * (B - shift * x * abs(x) * (3 - 2 * abs(x))), unit * (
            1 - 6 * shift / span * abs(x) * (1 - abs(x))
        )

    def time_reversed(self, at: Conditions) -> Conditions:
        """The conditions in the opposite field."""
        return Conditions(at.T, -at.h, self.gap(-self.field(at.gap)))

    def to_dict(self) -> dict[str, Any]:
        """Plain numbers and text, from which ``from_dict`` rebuilds the model exactly."""
        return {
            "lattice": self._lattice.tolist(),
            "bonds": [bond.to_dict() for bond in self._bonds],
            "units": self._units,
            "g": self._g_as_given,
            "saturation_field": self._measured,
            **({"sites": self._sites.tolist()} if self.site_count > 1 or self._sites.any() else {}),
            **({"field_axis": list(self._field_axis)} if self._field_axis else {}),
        }

    @classmethod
    def from_dict(cls, description: Mapping[str, Any]) -> "SpinModel":
        """The model that ``to_dict`` has described."""
        return cls(**{**description, "bonds": [Bond(**bond) for bond in description["bonds"]]})

    def _key(self) -> tuple[Any, ...]:
        arrays = (self._lattice, self._sites, self._g_tensor)
        return (
            *super()._key(),
            *(array.tobytes() for array in arrays),
            self._units,
            self._measured,
            self._field_axis,
        )

    def __repr__(self) -> str:
        arguments = {**self.to_dict(), "bonds": list(self._bonds)}
        return f"SpinModel({', '.join(f'{name}={value!r}' for name, value in arguments.items())})"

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
                f"    S on the first site of R and S' on the second of R + offset, each bond once; h = "
                f"{zeeman}",
                f"  {'sites':<10}{'offset':<14}{'J':>12}{'Jz':>12}{'D':>12}",
                *(
                    f"  {b.sites!s:<10}{b.offset!s:<14}{b.J:>12.6g}{b.Jz:>12.6g}{b.D:>12.6g}"
                    for b in self._bonds
                ),
                f"primitive vectors: {', '.join(_vector(row) for row in self._lattice)}",
                f"sites: {', '.join(_vector(row) for row in self._sites)}",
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


def describe(model: SpinModel, at: Conditions) -> str:
    """The temperature and the field in the user's units, as text for a message."""
    names = unit_names(model.units)
    T = at.T / energy_per_temperature(model.units)
    return f"T = {with_unit(T, names['T'])}, B = {with_unit(model.field(at.gap), names['B'])}"


def _vector(values: Real) -> str:
    return "(" + ", ".join(f"{value:.5g}" for value in values) + ")"


def _checked_g(g: ArrayLike) -> Real:
    values = checks.real_array("g", g)
    if values.shape not in ((), (3,), (3, 3)):
        raise ValueError(
            f"g must be a number, three diagonal entries or a 3x3 tensor, got shape {values.shape}"
        )
    tensor = values if values.ndim == 2 else values * np.eye(3) + 0.0
    checks.positive_number("g" if values.ndim == 0 else "g_zz", tensor[2, 2])
    if np.abs([tensor[2, :2], tensor[:2, 2]]).max() > ROUND_OFF * tensor[2, 2]:
        raise ValueError(
            "g has xz or yz entries, which give a transverse field and break the conservation of Sz; "
            "the field, along z, must be a principal axis"
        )
    return tensor


def _checked_axis(axis: ArrayLike, dim: int) -> tuple[float, ...]:
    vector = checks.real_array("field_axis", axis)
    if dim != 3 or vector.shape != (3,) or not vector.any():
        raise ValueError(f"field_axis must be three numbers, not all zero, for a model in 3D; got {axis!r}")
    length = np.linalg.norm(vector)
    return tuple((vector if abs(length - 1) < ROUND_OFF else vector / length).tolist())


def _checked_lattice(lattice: ArrayLike) -> Real:
    vectors = checks.real_array("lattice", lattice)
    if vectors.ndim != 2 or vectors.shape[0] != vectors.shape[1] or not 1 <= len(vectors) <= 3:
        raise ValueError(f"lattice must be a 1x1, 2x2 or 3x3 array of row vectors, got shape {vectors.shape}")
    if abs(np.linalg.det(vectors)) <= 1e-10 * np.linalg.norm(vectors, axis=1).prod():
        raise ValueError(f"lattice is singular: the vectors {vectors.tolist()} are linearly dependent")
    return vectors


def _checked_sites(sites: ArrayLike | None, dim: int) -> Real:
    positions = np.zeros((1, dim)) if sites is None else checks.real_array("sites", sites)
    positions = positions[:, None] if positions.ndim == dim == 1 else positions
    if positions.ndim != 2 or positions.shape[1] != dim or not 1 <= len(positions) <= MOST_SITES:
        raise ValueError(
            f"sites must be 1 to {MOST_SITES} rows of {dim} fractional coordinate(s), got shape "
            f"{positions.shape}"
        )
    return positions + 0.0


def _checked_bonds(bonds: Iterable[Bond], dim: int, sites: int) -> tuple[Bond, ...]:
    listed: Sequence[Any] = tuple(bonds) if np.iterable(bonds) else (None,)
    if not listed:
        raise ValueError("bonds is empty; free spins are a Bond with J=0")
    seen = set()
    for bond in listed:
        if not isinstance(bond, Bond):
            raise ValueError(f"bonds must be a sequence of Bond, got {bonds!r}")
        if len(bond.offset) != dim:
            raise ValueError(f"bonds: the offset {bond.offset} does not fit a lattice of dimension {dim}")
        if max(bond.sites) >= sites:
            raise ValueError(
                f"bonds: sites={bond.sites} does not fit a model with {sites} site(s), counted from 0"
            )
        if (bond.sites, bond.offset) in seen:
            raise ValueError(
                f"bonds: the offset {bond.offset} between sites {bond.sites} is listed twice "
                "(with both reversed, it is the same bond)"
            )
        seen |= {(bond.sites, bond.offset), (bond.sites[::-1], tuple(-step for step in bond.offset))}
    return tuple(listed)
