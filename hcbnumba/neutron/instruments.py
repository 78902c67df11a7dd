"""The headers and conventions of the programs that write neutron tables."""

import re
from dataclasses import dataclass, field

import numpy as np

from ..base.arrays import Real
from ..measurements.numbers import looks_numeric
from ..measurements.table import is_comment
from .axes import parse_energy_unit

#: Programs that write energies in meV, as their comments name them or their keys.
_IN_MEV = re.compile(r"mslice|shiver|mantid|horace|def_x|preset_channel|col_headers", re.IGNORECASE)
_NUMBER = r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?"
_MSLICE_AXIS = re.compile(
    rf"#\s*(Cut|Integration) axis:\s*(.+?),\s*({_NUMBER}),\s*({_NUMBER}),\s*({_NUMBER})(?:,\s*(\S+))?\s*$"
)
_GROUP = re.compile(r"\(((?:[^()]|\([^()]*\))*)\)")
_ILL_NAMES = {"m1": "monitor"}
#: The lines of the longest header.
_SEARCHED = 3000
#: The round-off of MSlice's single precision, as a fraction of a step.
_SAME_STEP = 1e-3


@dataclass
class Source:
    """The lines of a file with all but its table commented out, and the facts from its header."""

    lines: list[str]
    energy_unit: str = ""  #: of a column of energies that names none
    #: From a heading in lower case to its role. Of several for one role, the first counts.
    names: dict[str, str] = field(default_factory=dict)
    #: From the name of an axis to its value and the width of its bin, for those that are not scanned.
    fixed: dict[str, tuple[float, float]] = field(default_factory=dict)
    #: Whether each coordinate is spread evenly from the first edge of its bins to the last.
    spans_edges: bool = False
    stated_axis: tuple[float, float, float] | None = None  #: those edges and the width of a bin
    is_triple_axis: bool = False

    def bin_centres(self, values: Real) -> tuple[Real, float]:
        """The true positions of a coordinate, and the width of its bins or 0."""
        distinct = np.unique(values)
        if not self.spans_edges or distinct.size < 2:
            return values, 0.0
        spacing = float(np.diff(distinct).min())
        low, high, step = self.stated_axis or (distinct[0], distinct[-1], 0.0)
        bins = round((high - low) / spacing) + 1
        if step and abs((high - low) / step - bins) > 1 - _SAME_STEP:
            return values, 0.0  # rewritten by another program
        width = (high - low) / bins
        return low + width / 2 + (values - low) * (bins - 1) / bins, float(width)


def recognise(lines: list[str]) -> Source:
    head = lines[:_SEARCHED]
    for marker, read in (
        (r"DATA_:", _ill),
        (r"#\s*Columns\s+[^:]+$", _nist),
        (r"#\s*MSlice (Cut|Slice)", _mslice),
    ):
        if (index := next((i for i, line in enumerate(head) if re.match(marker, line)), None)) is not None:
            return read(lines, index)
    comments = " ".join(filter(is_comment, head))
    if scanned := re.search(r"def_x\s*=\s*(\S+)|col_headers", comments):
        # SPICE's m1 and m2 are angles. It may write an energy twice, and names the one that it drove.
        names = {"en": "energy"} if (scanned[1] or "").lower() == "en" else {}
        names |= {"e": "energy", "h": "h", "k": "k", "l": "l", "detector": "counts", "monitor": "monitor"}
        return Source(lines, "meV", names, is_triple_axis=True)
    if any(line.split()[:1] == ["PNT"] and "CNTS" in line.split() for line in head):
        return Source(lines, "", _ILL_NAMES, is_triple_axis=True)  # its header is cut off
    return Source(lines, "meV" if _IN_MEV.search(comments) else "")


def _is_row(line: str) -> bool:
    return looks_numeric(next(iter(line.split()), ""))


def _ill(lines: list[str], marker: int) -> Source:
    """Read an ILL scan: a header with numbers in it, "DATA_:", the headings, the rows and maybe a footer."""
    headings = next((i for i in range(marker + 1, len(lines)) if lines[i].strip()), marker)
    kept = [
        line if i == headings or (i > headings and _is_row(line)) else "#" for i, line in enumerate(lines)
    ]
    position = " ".join(line for line in lines[:marker] if line.startswith("POSQE:"))
    values = re.findall(rf"\b(QH|QK|QL|EN)\s*=\s*({_NUMBER})", position)
    unit = re.search(r"\bUN\s*=\s*(\w+)", position)
    fixed = {name: (float(value), 0.0) for name, value in values}
    return Source(kept, unit[1] if unit else "meV", _ILL_NAMES, fixed, is_triple_axis=True)


def _nist(lines: list[str], marker: int) -> Source:
    """Read a scan from NIST's program ICE, whose header has "#Key value" lines. QX, QY and QZ are h, k, l."""
    kept = ["#"] * marker + [lines[marker].split("Columns", 1)[1], *lines[marker + 1 :]]
    if not any(line.startswith(("#ICE", "#Instr", "#Scan")) for line in lines[:marker]):
        return Source(kept)
    names = {"qx": "h", "qy": "k", "qz": "l", "e": "energy", "detector": "counts", "monitor": "monitor"}
    return Source(kept, "meV", names, is_triple_axis=True)


def _mslice(lines: list[str], marker: int) -> Source:
    """Read a file from MSlice.

    It heads each column with LaTeX in brackets, and writes linspace(min, max, bins) for an axis.
    """
    source = Source(list(lines), "meV")
    for index, line in enumerate(lines[:_SEARCHED]):
        if axis := _MSLICE_AXIS.match(line):
            kind, name, unit = axis[1], axis[2], axis[6]
            low, high, step = map(float, axis.group(3, 4, 5))
            if unit and name == "DeltaE":
                source.energy_unit = parse_energy_unit(unit) or unit
            if kind == "Cut":
                source.stated_axis = low, high, step
                source.spans_edges = True
            else:
                source.fixed[name] = (low + high) / 2, high - low
        elif is_comment(line) and "(Signal) (Error)" in line:
            source.lines[index] = "# " + " ".join(f'"{name}"' for name in _GROUP.findall(line))
            source.spans_edges |= "Slice" in lines[marker]
    return source
