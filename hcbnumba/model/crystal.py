"""A crystal: its magnetic ions, its classes of bonds, and the models on them."""

import os
import re
import warnings
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ..base import checks
from ..base.arrays import Index, Real
from ..base.atomic import as_path
from ..lattice.cell import Cell
from .bond import Bond
from .cif import SAME_PLACE, Site, Structure, cell_parameters, read_structure, separations, symmetric_metric
from .cif_text import require_extra
from .g_tensors import effective_g, tensors_on_sites
from .ions import magnetic_sites
from .spin_model import MOST_SITES, SpinModel

if TYPE_CHECKING:
    import pandas as pd

#: How far an atom may lie from where a symmetry puts it, in angstrom.
DEFAULT_TOLERANCE = 1e-3
_MOST_BONDS = 200_000
_MOST_CLASSES = 9999
#: The round-off of the primitive vectors in the file's cell, and of a unit vector along a symmetry axis.
_ROUND_OFF = 1e-3

#: The first site, the second, and the three entries of the offset.
Key = tuple[int, ...]


class BondClass(NamedTuple):
    distance: float
    #: For each bond, the example first: what the operations that map the example onto it make of a D vector.
    members: dict[Key, list[Real]]


class Crystal:
    """The magnetic ions of a crystal and their symmetry, as read by ``Crystal.from_cif``.

    The Cartesian axes have x along a, and y in the plane of a and b.

    Attributes
    ----------
    cell : neutron.Cell
        The file's own cell, with the primitive vectors of the models.
    lattice : (3, 3) array
        Those vectors in angstrom.
    sites, labels
        The magnetic ions of the primitive cell: fractional positions (sites, 3), and names in the file.
    space_group : str
        The file's own, or that of its atoms if it is in P1 or a magnetic group.

    Examples
    --------
    >>> hcb.Crystal.from_cif("kagome.cif", magnetic="Cu").sites.shape
    (3, 3)
    """

    def __init__(self, structure: Structure, magnetic: str | Sequence[str], tolerance: float) -> None:
        sites = structure.sites
        vectors = Cell(structure.lengths, np.eye(3), structure.angles).vectors
        if tolerance >= DEFAULT_TOLERANCE:
            tolerance = max(tolerance, structure.imprecision)
        chosen = magnetic_sites(sites, magnetic, vectors)
        atoms = _distinct_atoms(sites + structure.markers, chosen + [False] * len(structure.markers), vectors)
        positions, kinds, labels = (np.array(column) for column in zip(*atoms, strict=True))
        primitive = _primitive_vectors(vectors, positions, kinds, tolerance)
        lattice = primitive @ vectors
        positions = np.round(positions @ np.linalg.inv(primitive), 12) % 1
        kept = [
            i
            for i, position in enumerate(positions)
            if separations(position[None], positions[:i][kinds[:i] == kinds[i]], lattice).min(initial=np.inf)
            > 10 * tolerance
        ]
        symmetry = _symmetry(lattice, positions[kept], kinds[kept], tolerance)
        # The cell gets exactly the symmetry that was found, so that its rotations are rotations.
        back = np.linalg.inv(primitive)
        lengths, angles = cell_parameters(back @ symmetric_metric(lattice, symmetry.rotations) @ back.T)
        self.cell = Cell(lengths, primitive, angles)
        self.cell.is_of_crystal = True
        self.lattice: Real = primitive @ self.cell.vectors
        ions = [i for i in kept if kinds[i] < 0]
        if len(ions) > MOST_SITES:
            raise ValueError(
                f"its primitive cell has {len(ions)} magnetic ions, and a model takes {MOST_SITES}"
            )
        self.sites: Real = positions[ions]
        self.labels: tuple[str, ...] = tuple(labels[ions].tolist())
        self.space_group = str(symmetry.international)
        self._rotations: Index = symmetry.rotations.astype(np.int64)
        moved = np.einsum("gij,sj->gsi", self._rotations, self.sites) + symmetry.translations[:, None]
        self._images = np.array([separations(one, self.sites, self.lattice).argmin(axis=1) for one in moved])
        self._shifts = np.round(moved - self.sites[self._images]).astype(np.int64)
        self._classes: list[BondClass] = []
        self._searched = 0.0

    @classmethod
    def from_cif(
        cls,
        path: str | os.PathLike[str],
        magnetic: str | Sequence[str],
        *,
        tolerance: float = DEFAULT_TOLERANCE,
        block: str | int | None = None,
    ) -> "Crystal":
        """Read a crystallographic information file.

        Parameters
        ----------
        path : str or path
            The file.
        magnetic : str or list of str
            What carries the spins: an element ("Cu"), an ion ("Cu2+") or the label of a site ("Cu1").
        tolerance : float
            In angstrom: how far an atom may lie from where a symmetry puts it. For a file in P1 it rises to
            the precision of the file's digits, unless it is set below its default.
        block : str or int, optional
            The name, or the number from 0, of the structure in a file with several.

        Returns
        -------
        Crystal

        Examples
        --------
        >>> hcb.Crystal.from_cif("examples/kagome.cif", magnetic="Cu").labels
        ('Cu1', 'Cu1', 'Cu1')
        """
        source = as_path("path", path)
        tolerance = checks.positive_number("tolerance", tolerance)
        try:
            return cls(read_structure(source, block), magnetic, tolerance)
        except ValueError as error:
            raise ValueError(f"cannot read {source}: {error}") from None

    def bonds(self, max_distance: float = 8.0) -> "pd.DataFrame":
        """The classes of equivalent bonds up to this length in angstrom, shortest first: "J1", "J2", ...

        ``neighbours`` counts the bonds at the first ion of the example, and ``multiplicity`` those in a
        primitive cell. ``sites``, ``offset`` and ``labels`` are those of the example, and ``vector`` is in
        units of a, b and c. ``allowed_D`` lists Cartesian directions that span the D vectors it may have.

        Parameters
        ----------
        max_distance : float
            The length of the longest bond to list, in angstrom.

        Returns
        -------
        pandas.DataFrame
            A row for each class.
        """
        import pandas as pd

        reach = checks.positive_number("max_distance", max_distance)
        rows = {}
        for number, (distance, members) in enumerate(self._classes_within(reach), 1):
            (i, j, *offset), stabiliser = next(iter(members.items()))
            rows[f"J{number}"] = (
                distance,
                sum(key[:2].count(i) for key in members),
                len(members),
                (i, j),
                tuple(offset),
                (self.labels[i], self.labels[j]),
                _rounded((self.sites[j] + offset - self.sites[i]) @ self.cell.primitive),
                tuple(map(_rounded, _invariant_directions(stabiliser))),
            )
        names = ["distance", "neighbours", "multiplicity", "sites", "offset", "labels", "vector", "allowed_D"]
        return pd.DataFrame.from_dict(rows, orient="index", columns=names)

    def model(
        self,
        couplings: Mapping[str, Any],
        *,
        units: str = "natural",
        g: ArrayLike = 2.0,
        field_direction: ArrayLike | None = None,
        saturation_field: float | None = None,
    ) -> SpinModel:
        """The model on the primitive cell, with lengths in angstrom.

        Parameters
        ----------
        couplings : dict
            From labels of ``bonds`` to J, or to a dict of "J", "Jz" and "D". D is that of the example, along
            the field: a number, or a Cartesian vector. Symmetry gives the other bonds theirs.
        g : number, (3,) or (3, 3)
            A tensor is that of each ion as the file lists it, in the crystal's Cartesian axes. Symmetry turns
            it for the others. If they then differ along the field, the model gets the root mean square.
        field_direction : (3,)
            [u, v, w], the direction u a + v b + w c in the file's cell. D and a tensor g need it, and the
            model keeps it for neutron intensities. ``fit`` takes Cartesian axes instead.
        """
        if not isinstance(couplings, Mapping) or not couplings:
            raise ValueError(f"couplings must be a dict like {{'J1': 0.4}}, got {couplings!r}")
        frame = None if field_direction is None else self.cell.frame(field_direction)
        bonds = [bond for label, given in couplings.items() for bond in self._spread(label, given, frame)]
        tensor = checks.real_array("g", g)
        if tensor.shape in ((3,), (3, 3)):
            if frame is None:
                raise ValueError("a tensor g needs field_direction=")
            on_sites = tensors_on_sites(
                tensor if tensor.ndim == 2 else np.diag(tensor), self._turns, self._images
            )
            tensor = effective_g(frame @ on_sites @ frame.T)
        axis = None if frame is None else frame[2]
        return SpinModel(self.lattice, bonds, units, tensor, saturation_field, self.sites, axis)

    @property
    def _turns(self) -> Real:
        """The rotation of each symmetry operation in Cartesian axes, with the shape (operations, 3, 3)."""
        return np.asarray(self.lattice.T @ self._rotations @ np.linalg.inv(self.lattice.T))

    def _spread(self, label: Any, given: Any, frame: Real | None) -> list[Bond]:
        values = dict(given) if isinstance(given, Mapping) else {"J": given}
        if not set(values) <= {"J", "Jz", "D"}:
            raise ValueError(f"couplings[{label!r}] must be a number, or a dict with keys among J, Jz and D")
        members = self._class(label).members
        D = checks.real_array(f"D of {label}", values.pop("D", 0.0))
        signs = dict.fromkeys(members, 0.0)
        if D.any():
            if frame is None or D.shape not in ((), (3,)):
                raise ValueError(f"D of {label} must be a number or a vector, and needs field_direction=")
            signs = _signs_of_d(label, members, frame[2])
            D = np.array(Bond((1,), 0.0, D=frame @ D if D.ndim else D).D)
        values.setdefault("J", 0.0)
        return [Bond(key[2:], **values, D=sign * D.flat[0], sites=key[:2]) for key, sign in signs.items()]

    def _class(self, label: Any) -> BondClass:
        match = re.fullmatch(r"J([1-9]\d*)", label) if isinstance(label, str) else None
        if match is None:
            raise ValueError(f"couplings: {label!r} is no label of bonds(), which are 'J1', 'J2', ...")
        if int(match[1]) > _MOST_CLASSES:
            raise ValueError(f"couplings: {label!r} reaches too far; the last label is 'J{_MOST_CLASSES}'")
        while len(self._classes) < int(match[1]):
            self._classes_within(max(1.3 * self._searched, 4.0), f"couplings: {label!r}")
        return self._classes[int(match[1]) - 1]

    def _classes_within(self, reach: float, asked: str = "max_distance") -> list[BondClass]:
        if reach > self._searched:
            self._classes = self._find_classes(reach, asked)
            self._searched = reach
        return [one for one in self._classes if one.distance <= reach]

    def _find_classes(self, reach: float, asked: str) -> list[BondClass]:
        sites = len(self.sites)
        span = np.ceil(reach * np.linalg.norm(np.linalg.inv(self.lattice), axis=0)) + 1
        if (2 * span + 1).prod() * sites**2 > 10 * _MOST_BONDS:
            raise ValueError(f"{asked} reaches too far: there are too many bonds within {reach:.3g} angstrom")
        keys = np.indices((sites, sites, *(2 * span + 1).astype(int))).reshape(5, -1).T - np.r_[
            0, 0, span
        ].astype(int)
        lengths = np.linalg.norm(
            (self.sites[keys[:, 1]] + keys[:, 2:] - self.sites[keys[:, 0]]) @ self.lattice, axis=1
        )
        axial = self._turns * np.sign(np.linalg.det(self._turns))[:, None, None]
        near = np.flatnonzero((lengths > 0) & (lengths <= reach))
        classes: list[BondClass] = []
        seen: set[Key] = set()
        for index in near[np.argsort(np.round(lengths[near], 6), kind="stable")]:
            key = tuple(keys[index].tolist())
            if key in seen or _oriented(key)[1] < 0:
                continue
            i, j, *offset = key
            members = dict[Key, list[Real]]({key: []})
            offsets = self._rotations @ offset + self._shifts[:, j] - self._shifts[:, i]
            for image, turn in zip(np.c_[self._images[:, [i, j]], offsets].tolist(), axial, strict=True):
                member, sign = _oriented(tuple(image))
                members.setdefault(member, []).append(sign * turn)
            seen |= set(members)
            classes.append(BondClass(float(lengths[index]), members))
        return classes

    def __repr__(self) -> str:
        return f"<Crystal {self.space_group} with {', '.join(self.labels)} in its primitive cell>"


def _oriented(key: Key) -> tuple[Key, int]:
    """The listed one of a bond and its reverse, and a sign that is -1 if that is the reverse."""
    i, j, *offset = key
    return (key, 1) if (j - i, *offset) > (0, 0, 0, 0) else ((j, i, *(-step for step in offset)), -1)


def _rounded(vector: Real) -> tuple[float, ...]:
    return tuple((np.round(vector, 4) + 0.0).tolist())


def _invariant_directions(stabiliser: list[Real]) -> list[Real]:
    projector = np.mean(stabiliser, axis=0)
    found = []
    for _ in range(round(np.trace(projector))):
        column = projector[np.diag(projector).round(6).argmax()]
        found.append(column / np.linalg.norm(column))
        projector = projector - np.outer(found[-1], found[-1])
    return found


def _signs_of_d(label: str, members: dict[Key, list[Real]], axis: Real) -> dict[Key, float]:
    """The D along the field on each bond of a class, given that the example bond has D = 1."""
    stabiliser = next(iter(members.values()))
    if np.linalg.norm(np.mean(stabiliser, axis=0) @ axis - axis) > _ROUND_OFF:
        allowed = [_rounded(direction) for direction in _invariant_directions(stabiliser)]
        if not allowed:
            raise ValueError(f"symmetry forbids any D on {label}")
        raise ValueError(
            f"symmetry forbids a D along the field on {label}; it allows the Cartesian {allowed}"
        )
    along = {key: float(axis @ turns[0] @ axis) for key, turns in members.items()}
    if turned := sum(abs(value) < 1 - _ROUND_OFF**2 for value in along.values()):
        raise ValueError(
            f"symmetry turns D off the field's axis on {turned} of the {len(members)} bonds {label}, which "
            "breaks the conservation of Sz; choose another field_direction, or leave D out"
        )
    return {key: float(np.sign(value)) for key, value in along.items()}


def _distinct_atoms(sites: list[Site], chosen: list[bool], vectors: Real) -> list[tuple[Real, int, str]]:
    """The position, kind and label of each atom. Magnetic atoms have negative kinds.

    Of several atoms that share a place, only the first counts.
    """
    atoms: list[tuple[Real, int, str]] = []
    species = list(dict.fromkeys((site.element, site.occupancy, site.charge) for site in sites))
    for is_magnetic, site in sorted(zip(chosen, sites, strict=True), key=lambda pair: not pair[0]):
        kind = (1 + species.index((site.element, site.occupancy, site.charge))) * (-1 if is_magnetic else 1)
        # A marker may lie anywhere.
        taken = np.reshape([atom[0] for atom in atoms if site.label], (-1, 3))
        free = separations(site.positions, taken, vectors).min(axis=1, initial=np.inf) > SAME_PLACE
        atoms += [(position, kind, site.label) for position in site.positions[free]]
    return atoms


def _symmetry(lattice: Real, positions: Real, kinds: Index, tolerance: float) -> Any:
    spglib = require_extra("spglib")
    with warnings.catch_warnings(action="ignore", category=DeprecationWarning):
        try:
            found = spglib.get_symmetry_dataset((lattice, positions, kinds), symprec=tolerance)
        except Exception:  # newer versions raise where older ones return None
            found = None
    if found is None:
        raise ValueError("no space group fits its atoms; try another tolerance=")
    return found


def _primitive_vectors(vectors: Real, positions: Real, kinds: Index, tolerance: float) -> Real:
    """The primitive vectors in units of the file's cell. A cell that is already primitive is kept."""
    symmetry = _symmetry(vectors, positions, kinds, tolerance)
    copies = len(positions) // len(set(symmetry.mapping_to_primitive.tolist()))
    if copies == 1:
        return np.eye(3)
    primitive = np.round(symmetry.primitive_lattice @ np.linalg.inv(vectors) * copies) / copies + 0.0
    return np.asarray(primitive * np.sign(np.linalg.det(primitive)) + 0.0)
