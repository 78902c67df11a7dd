"""The cell and all atoms of a crystallographic information file."""

import itertools
import re
from collections.abc import Iterator
from fractions import Fraction
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ..base.arrays import Real
from ..base.text import read_lines
from ..lattice.cell import Cell

#: In angstrom: images of an atom that are closer are one atom, as when 1/3 is written 0.3334.
SAME_PLACE = 0.05
_MOST_ATOMS = 20000
_OPERATIONS = (
    "space_group_symop_operation_xyz",
    "symmetry_equiv_pos_as_xyz",
    "space_group_symop_magn_operation_xyz",
)
_CENTRINGS = ("space_group_symop_magn_centering_xyz",)
_GROUP_NAMES = (
    "space_group_name_h-m_alt",
    "symmetry_space_group_name_h-m",
    "space_group_it_number",
    "symmetry_int_tables_number",
)
_HALL_SYMBOLS = ("space_group_name_hall", "symmetry_space_group_name_hall")
_GENERAL_POSITIONS = ((0.0371, 0.1583, 0.2917), (0.4129, 0.0743, 0.1861))
_TERM = re.compile(r"([+-]?)(\d*\.?\d+(?:/[1-9]\d*)?)?\*?([xyz])?(?:/([1-9]\d*))?")


class Site(NamedTuple):
    """One line of the file's list of atoms."""

    label: str
    element: str
    occupancy: float
    positions: Real  #: (multiplicity, 3), fractional


class Structure(NamedTuple):
    lengths: Real
    angles: Real
    sites: list[Site]
    #: Orbits of general positions, which have the file's symmetry and no more. A list of atoms in P1, or in a
    #: magnetic subgroup, says nothing about the symmetry, and has none.
    markers: list[Site]


def require_extra(name: str) -> Any:
    try:
        return __import__(name)
    except ImportError as error:
        raise ImportError(f"crystals need {name}: install hcbnumba with the extra [crystal]") from error


def read_structure(path: Path) -> Structure:
    """gemmi parses the file. Its own expansion loses atoms in odd settings and in magnetic files."""
    tags = _tags(path)
    cell = [
        _numbers(tags, f"cell_{name}", 1)[0]
        for name in ("length_a", "length_b", "length_c", "angle_alpha", "angle_beta", "angle_gamma")
    ]
    lengths, angles = np.reshape(cell, (2, 3))
    vectors, count = Cell(lengths, np.eye(3), angles).vectors, len(tags["atom_site_fract_x"])
    positions = np.array([_numbers(tags, f"atom_site_fract_{axis}", count) for axis in "xyz"]).T
    labels = tags.get("atom_site_label") or tags.get("atom_site_type_symbol") or []
    if len(labels) != count:
        raise ValueError("its atoms have no _atom_site_label")
    operations = _operations(tags, vectors)
    if count * len(operations) > 50 * _MOST_ATOMS:
        raise ValueError(f"{count} atoms and {len(operations)} operations are too many")
    occupancies = _numbers(tags, "atom_site_occupancy", count, default=1.0)
    stated = _numbers(
        tags,
        "atom_site_symmetry_multiplicity"
        if "atom_site_symmetry_multiplicity" in tags
        else "atom_site_site_symmetry_multiplicity",
        count,
        default=0.0,
    )
    sites = []
    for label, symbol, position, occupancy, multiplicity in zip(
        labels, tags.get("atom_site_type_symbol", labels), positions, occupancies, stated, strict=True
    ):
        orbit = _orbit(position, operations, vectors)
        # SHELX writes the order of the site's symmetry in place of the multiplicity.
        if multiplicity not in (0, len(orbit), len(operations) / len(orbit)):
            raise ValueError(
                f"its operations make {len(orbit)} atoms of {label}, and it states a multiplicity of "
                f"{multiplicity:g}"
            )
        sites.append(Site(label, _element(symbol or label), occupancy, orbit))
    if sum(len(site.positions) for site in sites) > _MOST_ATOMS:
        raise ValueError(f"its cell has more than {_MOST_ATOMS} atoms")
    states_symmetry = len(operations) > 1 and _OPERATIONS[-1] not in tags
    markers = [
        Site("", f"marker {number}", 1.0, (operations @ [*position, 1.0]) % 1)
        for number, position in enumerate(_GENERAL_POSITIONS * states_symmetry)
    ]
    return Structure(lengths, angles, sites, markers)


def separations(one: Real, other: Real, vectors: Real) -> Real:
    """(n, m) in angstrom, between fractional positions; right for those that are small against the cell."""
    apart = one[:, None] - other
    return np.asarray(np.linalg.norm((apart - np.round(apart)) @ vectors, axis=-1))


def _tags(path: Path) -> dict[str, list[str]]:
    """The values of the one block with atoms, by tags in lower case and with dots as underscores."""
    cif, text = require_extra("gemmi").cif, "\n".join(read_lines(path))
    try:
        document = cif.read_string(text)
    except (ValueError, RuntimeError) as error:
        raise ValueError(f"it is no CIF ({error})") from None
    blocks = {}
    for block in document:
        names = [
            tag
            for item in block
            for tag in (item.loop.tags if item.loop else item.pair[:1] if item.pair else [])
        ]
        tags = {
            tag[1:].lower().replace(".", "_"): [
                cif.as_string(value).strip() for value in block.find_values(tag)
            ]
            for tag in names
        }
        if tags.get("atom_site_fract_x"):
            blocks[block.name] = tags
    if len(blocks) != 1:
        raise ValueError(
            f"it holds several structures ({', '.join(blocks)}); keep one"
            if blocks
            else "it is no CIF of a crystal: it lists no _atom_site_fract_x"
        )
    return next(iter(blocks.values()))


def _numbers(tags: dict[str, list[str]], name: str, count: int, default: float | None = None) -> list[float]:
    try:
        values = [float(text.partition("(")[0] or str(default)) for text in tags.get(name, [""] * count)]
    except ValueError:
        values = []
    if len(values) != count or not np.isfinite(values).all():
        raise ValueError(f"_{name} is missing, or is not a number")
    return values


def _element(symbol: str) -> str:
    letters, gemmi = re.match("[A-Za-z]*", symbol), require_extra("gemmi")
    names = [(letters[0] if letters else "")[:length].capitalize() for length in (2, 1)]
    return next((name for name in names if name and gemmi.Element(name).name == name), symbol)


def _operations(tags: dict[str, list[str]], vectors: Real) -> Real:
    """(n, 3, 4): rotations and translations, from the file's list or else from the name of its group."""
    listed = next((tags[name] for name in _OPERATIONS if name in tags), None) or _of_group(tags)
    centrings = next((tags[name] for name in _CENTRINGS if name in tags), ["x,y,z"])
    pairs = itertools.product(map(_parse, centrings), map(_parse, listed))
    operations = np.array([np.c_[c[:, :3] @ op[:, :3], c[:, :3] @ op[:, 3] + c[:, 3]] for c, op in pairs])
    turns = vectors.T @ operations[..., :3] @ np.linalg.inv(vectors.T)
    if np.abs(turns @ turns.swapaxes(1, 2) - np.eye(3)).max() > 0.02:
        raise ValueError("its symmetry operations do not fit the lengths and angles of its cell")
    return operations


def _of_group(tags: dict[str, list[str]]) -> list[str]:
    gemmi = require_extra("gemmi")
    hall, name = (
        next((tags[key][0] for key in keys if tags.get(key, [""])[0]), "")
        for keys in (_HALL_SYMBOLS, _GROUP_NAMES)
    )
    try:
        if hall:
            return [operation.triplet() for operation in gemmi.symops_from_hall(hall)]
    except RuntimeError:
        pass
    group = (
        gemmi.find_spacegroup_by_name(
            name, *_numbers(tags, "cell_angle_alpha", 1), *_numbers(tags, "cell_angle_gamma", 1)
        )
        if name
        else None
    )
    if group is None:
        raise ValueError("it lists no symmetry operations, and names no known space group")
    if group.ext in ("1", "2") and ":" not in name:
        raise ValueError(
            f"it lists no symmetry operations, and {name} has two origins; write {group.hm}:1 or :2"
        )
    return [operation.triplet() for operation in group.operations()]


def _parse(text: str) -> Real:
    """From "-1/2x+3/2y,x-y,z+1/4". A fourth part, the time reversal of a magnetic group, moves no atom."""
    parts, matrix = re.sub(r"\s", "", text.lower()).split(","), np.zeros((3, 4))
    for row, part in zip(matrix, parts, strict=False):
        for sign, number, axis, divisor in _terms(part):
            row["xyz".index(axis) if axis else 3] += float(
                Fraction(sign + (number or "1")) / int(divisor or 1)
            )
    if len(parts) not in (3, 4) or abs(abs(np.linalg.det(matrix[:, :3])) - 1) > 1e-2:
        raise ValueError(f"{text!r} is no symmetry operation")
    rounded = np.round(24 * matrix) / 24  # 0.333 is a third
    return np.where(np.abs(matrix - rounded) < 1e-3, rounded, matrix)


def _terms(part: str) -> Iterator[tuple[str, ...]]:
    for term in re.findall(r"[+-]?[^+-]+", part):
        if (match := _TERM.fullmatch(term)) is None:
            raise ValueError(f"{part!r} is no part of a symmetry operation")
        yield match.groups("")


def _orbit(position: Real, operations: Real, vectors: Real) -> Real:
    """The distinct images, each the mean of those that coincide, which puts it on its special position."""
    images = operations[..., :3] @ position + operations[..., 3]
    close = separations(images, images, vectors) < SAME_PLACE
    distinct = np.unique(close.argmax(axis=1))
    apart = images - images[distinct, None]
    means = (
        images[distinct]
        + ((apart - np.round(apart)) * close[distinct, :, None]).sum(axis=1)
        / close[distinct].sum(axis=1)[:, None]
    )
    return np.round(means, 12) % 1
