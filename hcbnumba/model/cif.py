"""The cell and all atoms of a crystallographic information file."""

import re
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ..base.arrays import Real
from ..lattice.cell import Cell
from .cif_text import Tags, last_digit, numbers, read_tags, require_extra
from .space_group import MAGNETIC_OPERATIONS, read_operations

#: Images of an atom closer than this, in angstrom, are one atom, however many digits its position has.
SAME_PLACE = 0.05
#: How far rounding may move the image of an atom, in angstrom.
_LARGEST_ROUNDING = 0.3
#: The misfit that rounding may excuse in a search for symmetry, in angstrom.
_LARGEST_IMPRECISION = 0.02
#: Numbers with fewer decimals are taken to be exact, as 0.25 is.
_MEASURED_DECIMALS = 3
_MOST_ATOMS = 20000
#: How far the lengths and angles of a cell may be from having the symmetry of its group, relative.
_MISFIT = 0.02
_GENERAL_POSITIONS = ((0.0371, 0.1583, 0.2917), (0.4129, 0.0743, 0.1861))


class Site(NamedTuple):
    """One line of the file's list of atoms."""

    label: str
    element: str
    occupancy: float
    positions: Real  #: (multiplicity, 3), fractional; the listed one first
    charge: int | None = None


class Structure(NamedTuple):
    lengths: Real
    angles: Real
    sites: list[Site]
    #: Orbits of general positions, which have the file's symmetry and no more. A list of atoms in P1, or in a
    #: magnetic subgroup, says nothing about the symmetry, and has none.
    markers: list[Site]
    imprecision: float = 0.0  #: in angstrom: how far the last digits may put an atom from a symmetric place


def read_structure(path: Path, block: Any = None) -> Structure:
    """Read the cell and all its atoms. gemmi's own expansion would lose atoms in odd or magnetic settings."""
    tags = _without_dummies(read_tags(path, block))
    lengths = np.array([numbers(tags, f"cell_length_{axis}", 1)[0] for axis in "abc"])
    angles = np.array([numbers(tags, f"cell_angle_{name}", 1)[0] for name in ("alpha", "beta", "gamma")])
    vectors = Cell(lengths, np.eye(3), angles).vectors
    count = len(tags["atom_site_fract_x"])
    positions = np.array([numbers(tags, f"atom_site_fract_{axis}", count) for axis in "xyz"]).T
    labels = tags.get("atom_site_label") or tags.get("atom_site_type_symbol") or []
    if len(labels) != count:
        raise ValueError("its atoms have no _atom_site_label")
    operations = read_operations(tags)
    turns = vectors.T @ operations[..., :3] @ np.linalg.inv(vectors.T)
    if np.abs(turns @ turns.swapaxes(1, 2) - np.eye(3)).max() > _MISFIT:
        raise ValueError("its symmetry operations do not fit the lengths and angles of its cell")
    if count * len(operations) > 50 * _MOST_ATOMS:
        raise ValueError(f"{count} atoms and {len(operations)} operations are too many")
    lengths, angles = cell_parameters(symmetric_metric(vectors, operations[..., :3]))
    vectors = Cell(lengths, np.eye(3), angles).vectors

    digits = np.array([[last_digit(text) for text in tags[f"atom_site_fract_{axis}"]] for axis in "xyz"])
    decimals, uncertainties = digits.T
    states_symmetry = len(operations) > 1 and MAGNETIC_OPERATIONS not in tags
    if not states_symmetry:
        positions = _with_exact_thirds(positions, decimals)
    radii = np.clip(2 * (uncertainties * (decimals > 1)) @ lengths, SAME_PLACE, _LARGEST_ROUNDING)
    orbits = [_orbit(*atom, operations, vectors) for atom in zip(positions, radii, strict=True)]
    _check_multiplicities(tags, labels, orbits, len(operations))
    symbols = [
        symbol or label
        for symbol, label in zip(tags.get("atom_site_type_symbol", labels), labels, strict=True)
    ]
    occupancies = numbers(tags, "atom_site_occupancy", count, default=1.0)
    sites = [
        Site(label, _element(symbol), occupancy, orbit, _charge(tags, symbol))
        for label, symbol, occupancy, orbit in zip(labels, symbols, occupancies, orbits, strict=True)
    ]
    if states_symmetry:
        markers = [
            Site("", f"marker {number}", 1.0, (operations @ [*position, 1.0]) % 1)
            for number, position in enumerate(_GENERAL_POSITIONS)
        ]
        return Structure(lengths, angles, sites, markers)
    of_atoms = (uncertainties * (decimals >= max(decimals.max(), _MEASURED_DECIMALS)) * lengths).max(
        initial=0
    )
    return Structure(
        lengths, angles, sites, [], min(3 * of_atoms + _cell_imprecision(tags), _LARGEST_IMPRECISION)
    )


def symmetric_metric(vectors: Real, rotations: Real) -> Real:
    """The metric tensor of a cell, averaged over the rotations (n, 3, 3) of fractional coordinates."""
    return np.asarray((rotations.swapaxes(1, 2) @ (vectors @ vectors.T) @ rotations).mean(axis=0))


def cell_parameters(metric: Real) -> tuple[Real, Real]:
    """The lengths of a cell, and its angles in degrees."""
    lengths = np.sqrt(np.diag(metric))
    cosines = (metric / np.outer(lengths, lengths))[[1, 0, 0], [2, 2, 1]]
    return lengths.round(12), np.degrees(np.arccos(cosines)).round(10)


def separations(one: Real, other: Real, vectors: Real) -> Real:
    """The distances (n, m) in angstrom between fractional positions. Only short ones are exact."""
    apart = one[:, None] - other
    return np.asarray(np.linalg.norm((apart - np.round(apart)) @ vectors, axis=-1))


def parse_charge(symbol: str) -> int | None:
    """The charge in "Cu2+", "Cu+2" or "Cu+", or None. Databases write 0 for a charge that is not known."""
    match = re.fullmatch(r"[A-Za-z]+(\d*)([+-])(\d*)", symbol)
    return (int(match[2] + (match[1] or match[3] or "1")) or None) if match else None


def _charge(tags: Tags, symbol: str) -> int | None:
    stated = dict(
        zip(tags.get("atom_type_symbol", []), tags.get("atom_type_oxidation_number", []), strict=False)
    )
    number = re.fullmatch(r"([+-]?\d+)\.?0*", stated.get(symbol, ""))
    return parse_charge(symbol) or (int(number[1]) or None if number else None)


def _without_dummies(tags: Tags) -> Tags:
    """Drop the atoms whose place is not known.

    Databases mark them as dummies, or put them at (-1, -1, -1).
    """
    places = list(zip(*(tags.get(f"atom_site_fract_{axis}", []) for axis in "xyz"), strict=False))
    flags = tags.get("atom_site_calc_flag", [""] * len(places))
    real = [
        flag.lower() != "dum" and any(place) and {text.rstrip("0").rstrip(".") for text in place} != {"-1"}
        for flag, place in zip(flags, places, strict=False)
    ]
    if not any(real):
        return tags
    return {
        tag: [value for value, kept in zip(values, real, strict=True) if kept]
        if tag.startswith("atom_site_") and len(values) == len(real)
        else values
        for tag, values in tags.items()
    }


def _with_exact_thirds(positions: Real, decimals: Real) -> Real:
    """Read 0.33 and 0.1667 as 1/3 and 1/6, for files whose operations cannot put an atom in its place."""
    sixths = np.round(6 * positions)
    is_rounded = (decimals > 1) & (sixths % 3 != 0) & (np.abs(positions - sixths / 6) < 10.0**-decimals)
    return np.where(is_rounded, sixths / 6, positions)


def _cell_imprecision(tags: Tags) -> float:
    """Twice the uncertainty of the cell's corners, in angstrom."""
    longest = max(numbers(tags, f"cell_length_{axis}", 1)[0] for axis in "abc")
    found = [0.0]
    for tag, (text, *_) in ((tag, values) for tag, values in tags.items() if tag.startswith("cell_")):
        decimals, uncertainty = last_digit(text)
        is_angle = "angle" in tag
        if "(" in text or decimals >= _MEASURED_DECIMALS - is_angle:
            found.append(np.radians(uncertainty) * longest if is_angle else uncertainty)
    return 2 * max(found)


def _check_multiplicities(tags: Tags, labels: list[str], orbits: list[Real], operations: int) -> None:
    if sum(map(len, orbits)) > _MOST_ATOMS:
        raise ValueError(f"its cell has more than {_MOST_ATOMS} atoms")
    tag = "atom_site_symmetry_multiplicity"
    stated = numbers(tags, tag if tag in tags else "atom_site_site_symmetry_multiplicity", len(labels), 0.0)
    for label, orbit, multiplicity in zip(labels, orbits, stated, strict=True):
        # SHELX writes the order of the site's symmetry in place of the multiplicity.
        if multiplicity not in (0, len(orbit), operations / len(orbit)):
            raise ValueError(
                f"its operations make {len(orbit)} atoms of {label}, and it states a multiplicity of "
                f"{multiplicity:g}"
            )


def _element(symbol: str) -> str:
    gemmi = require_extra("gemmi")
    letters = re.sub("[^A-Za-z].*", "", symbol)
    names = [letters[:length].capitalize() for length in (2, 1)]
    return next((name for name in names if name and gemmi.Element(name).name == name), symbol)


def _orbit(position: Real, radius: float, operations: Real, vectors: Real) -> Real:
    """The distinct images of an atom.

    Each is the mean of the images within ``radius`` of it, which puts it exactly on its special position.
    """
    images = np.vstack([position, operations[..., :3] @ position + operations[..., 3]])
    close = separations(images, images[1:], vectors) < radius
    distinct = np.unique((separations(images, images, vectors) < radius).argmax(axis=1))
    apart = images[1:] - images[distinct, None]
    shifts = ((apart - np.round(apart)) * close[distinct, :, None]).sum(axis=1)
    return np.round(images[distinct] + shifts / np.maximum(close[distinct].sum(axis=1), 1)[:, None], 12) % 1
