"""The symmetry operations of a CIF: from its list, or else from the name and setting of its group."""

import itertools
import re
from collections.abc import Iterator
from fractions import Fraction
from typing import Any

import numpy as np

from ..base.arrays import Real
from .cif_text import Tags, numbers, require_extra

MAGNETIC_OPERATIONS = "space_group_symop_magn_operation_xyz"
_OPERATIONS = ("space_group_symop_operation_xyz", "symmetry_equiv_pos_as_xyz", MAGNETIC_OPERATIONS)
_CENTRINGS = "space_group_symop_magn_centering_xyz"
_GROUP_NAMES = ("space_group_name_h-m_alt", "symmetry_space_group_name_h-m")
_GROUP_NUMBERS = ("space_group_it_number", "symmetry_int_tables_number")
_HALL_SYMBOLS = ("space_group_name_hall", "symmetry_space_group_name_hall")
_TERM = re.compile(r"([+-]?)(\d*\.?\d+(?:/[1-9]\d*)?)?\*?([xyz])?(?:/([1-9]\d*))?")
#: The new axes of an orthorhombic group, in those of the standard setting (International Tables A, 4.3.2).
_AXIS_ORDERS = ("abc", "ba-c", "cab", "-cba", "bca", "a-cb")


def read_operations(tags: Tags) -> Real:
    """The operations (n, 3, 4), each a rotation followed by a column for its translation."""
    listed = next((tags[name] for name in _OPERATIONS if any(tags.get(name, []))), None)
    operations = _of_group(tags) if listed is None else np.array([_parse(text) for text in listed])
    centrings = map(_parse, tags.get(_CENTRINGS, ["x,y,z"]))
    return np.array(
        [
            np.c_[centring[:, :3] @ operation[:, :3], centring[:, :3] @ operation[:, 3] + centring[:, 3]]
            for centring, operation in itertools.product(centrings, operations)
        ]
    )


def _first(tags: Tags, names: tuple[str, ...]) -> str:
    return next((tags[name][0] for name in names if tags.get(name, [""])[0]), "")


def _matrices(operations: Any) -> Real:
    return np.array([_parse(operation.triplet()) for operation in operations])


def _of_group(tags: Tags) -> Real:
    gemmi = require_extra("gemmi")
    try:
        if hall := _first(tags, _HALL_SYMBOLS):
            return _matrices(gemmi.symops_from_hall(hall))
    except RuntimeError:
        pass
    symbol = _first(tags, _GROUP_NAMES)
    name = symbol or _first(tags, _GROUP_NUMBERS)
    angles = [numbers(tags, f"cell_angle_{angle}", 1)[0] for angle in ("alpha", "gamma")]
    group = gemmi.find_spacegroup_by_name(name, *angles) if name else None
    if group is None:
        raise ValueError("it lists no symmetry operations, and names no known space group")
    if code := _first(tags, ("space_group_it_coordinate_system_code",)).lower():
        return _in_setting(group, symbol, code)
    _require_origin(group, name)
    return _matrices(group.operations())


def _require_origin(group: Any, name: str) -> None:
    if group.ext in ("1", "2") and ":" not in name:
        raise ValueError(
            f"it lists no symmetry operations, and {name} has two origins; write {group.hm}:1 or :2"
        )


def _in_setting(named: Any, symbol: str, code: str) -> Real:
    """The operations of a group in the setting of a _space_group_IT_coordinate_system_code.

    That code gives an origin, an order of the axes, or the choice of a monoclinic cell.
    """
    settings = [one for one in require_extra("gemmi").spacegroup_table() if one.number == named.number]
    origin, axes = (code[0], code[1:]) if code[0] in "12hr" else ("", code)
    if origin or ":" in symbol:
        settings = [one for one in settings if one.ext.lower() in (origin or named.ext.lower(), "\0")]
    else:
        _require_origin(named, symbol or str(named.number))
    is_orthorhombic = named.crystal_system_str() == "orthorhombic"
    # A monoclinic group without a choice of cell names only its unique axis.
    qualifiers = (axes, axes.strip("-123")) if not is_orthorhombic else (axes.replace("abc", ""),)
    coded = next((one for name in qualifiers for one in settings if one.qualifier == name), None)
    if coded is not None:
        operations = _matrices(coded.operations())
    elif is_orthorhombic and axes in _AXIS_ORDERS and settings:  # the table skips settings that look alike
        operations = _with_axes(_matrices(settings[0].operations()), axes)
    else:
        raise ValueError(f"its coordinate_system_code {code!r} is no setting of {named.hm}")
    # The symbols of a group's monoclinic settings share a short form, and so say less than the code.
    is_short = named.crystal_system_str() == "monoclinic" and " 1" not in symbol
    if (symbol and coded and not is_short and coded.hm != named.hm) or (":" in symbol and not settings):
        raise ValueError(f"its coordinate_system_code {code!r} contradicts the name {symbol!r} of its group")
    return operations


def _with_axes(operations: Real, order: str) -> Real:
    axes = re.findall(r"(-?)([abc])", order)
    new = np.array([np.eye(3)["abc".index(axis)] * (-1 if sign else 1) for sign, axis in axes])
    return np.concatenate([new @ operations[..., :3] @ new.T, new @ operations[..., 3:]], axis=-1)


def _parse(text: str) -> Real:
    """Parse an operation such as "-1/2x+3/2y,x-y,z+1/4".

    A fourth part is the time reversal of a magnetic group. It moves no atom, and is ignored.
    """
    parts = re.sub(r"\s", "", text.lower()).split(",")
    matrix = np.zeros((3, 4))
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
