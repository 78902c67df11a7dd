"""Extracts from the text of a CIF the few tags that a crystal needs.

Public files often break the syntax somewhere. So the text is cut into items, and gemmi parses only those that
matter.
"""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from ..base.text import read_lines

#: From a tag, in lower case and with dots as underscores, to its values.
Tags = dict[str, list[str]]

_NEEDED = re.compile(
    r"cell_(length|angle)_\w+|atom_type_(symbol|oxidation_number)"
    r"|atom_site_(label|type_symbol|fract_[xyz]|occupancy|calc_flag|(site_)?symmetry_multiplicity)"
    r"|space_group_(symop_\w*xyz|name_(hall|h-m_alt)|it_(number|coordinate_system_code))"
    r"|symmetry_(equiv_pos_as_xyz|space_group_name_(hall|h-m)|int_tables_number)"
)


def require_extra(name: str) -> Any:
    try:
        return __import__(name)
    except ImportError as error:
        raise ImportError(f"crystals need {name}: install hcbnumba with the extra [crystal]") from error


def read_tags(path: Path, block: Any) -> Tags:
    """The tags of the ``block`` with this name or number. It may be None if only one block has atoms."""
    blocks = [
        (name, items)
        for name, items in _blocks(read_lines(path))
        if any("atom_site_fract_x" in _tags_in(item) for item in items)
    ]
    if not blocks:
        raise ValueError("it is no CIF of a crystal: it lists no _atom_site_fract_x")
    names = [name for name, _ in blocks]
    wanted = block.lower().removeprefix("data_") if isinstance(block, str) else block
    chosen = [i for i, name in enumerate(names) if wanted in (None, i, name.lower())]
    if len(chosen) != 1:
        flaw = (
            "it holds several structures"
            if block is None
            else f"block={block!r} is not one of its structures"
        )
        raise ValueError(f"{flaw} ({', '.join(names)}); choose with block=, by name or by number from 0")
    tags: Tags = {}
    for item in blocks[chosen[0]][1]:
        for tag, values in _parse(item).items() if any(map(_NEEDED.fullmatch, _tags_in(item))) else ():
            if any(values) and any(tags.get(tag, [])) and tags[tag] != values:
                raise ValueError(f"it gives _{tag} twice, with different values")
            if any(values) or tag not in tags:
                tags[tag] = values
    return tags


def numbers(tags: Tags, name: str, count: int, default: float | None = None) -> list[float]:
    """The values of a tag as numbers, without the uncertainties in brackets."""
    try:
        values = [float(text.partition("(")[0] or str(default)) for text in tags.get(name, [""] * count)]
    except ValueError:
        values = []
    if len(values) != count or not np.isfinite(values).all():
        raise ValueError(f"_{name} is missing, or is not a number")
    return values


def last_digit(text: str) -> tuple[int, float]:
    """The number of decimals in a text like 3.902(2), and its uncertainty.

    If the text states no uncertainty, it is one in the last place.
    """
    match = re.fullmatch(r"[-+]?\d*\.(\d*)(?:\((\d+)\))?", text)
    if match is None:
        return 0, 0.0
    return len(match[1]), int(match[2] or 1) * 10.0 ** -len(match[1])


def _name(tag: str) -> str:
    return tag[1:].lower().replace(".", "_")


def _tags_in(item: list[str]) -> list[str]:
    text = " ".join(line for line in item if line.lstrip().lower().startswith(("_", "loop_")))
    return [_name(tag) for tag in re.findall(r"(?<!\S)_\S+", text)]


def _blocks(lines: list[str]) -> Iterator[tuple[str, list[list[str]]]]:
    """Yield the name of each data block, and the lines of its items, which are single tags or loops."""
    name = ""
    items = list[list[str]]()
    in_text = in_loop_heading = False
    for line in lines:
        start = "" if in_text else line.strip().lower()
        if line.startswith(";"):
            in_text = not in_text
        if start.startswith("data_"):
            yield name, items
            name = line.split()[0][5:]
            items = []
        elif start.startswith("loop_") or (start.startswith("_") and not in_loop_heading):
            items.append([line])
            in_loop_heading = start.startswith("loop_")
        elif items and not start.startswith("#"):
            items[-1].append(line)
            in_loop_heading &= not start or start.startswith("_")
    yield name, items


def _parse(item: list[str]) -> Tags:
    cif = require_extra("gemmi").cif
    text = re.sub("[\u2212\u2013]", "-", "\n".join(item)).encode("ascii", "replace").decode()
    if len(text.split()) == 1:  # a tag without a value
        return {}
    try:
        block = cif.read_string(f"data_item\n{text}\n").sole_block()
    except (ValueError, RuntimeError) as error:
        raise ValueError(f"it is no CIF: its _{_tags_in(item)[0]} cannot be read ({error})") from None
    tags = [tag for entry in block for tag in (entry.loop.tags if entry.loop else (entry.pair or [])[:1])]
    return {
        _name(tag): [cif.as_string(value).strip() for value in block.find_values(tag)]
        for tag in tags
        if _NEEDED.fullmatch(_name(tag))
    }
