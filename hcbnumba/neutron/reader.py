"""The public call ``read_cut``, which reads measured neutron intensities."""

import os
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..base import checks
from ..base.atomic import as_path
from ..base.text import read_lines, require_readable
from .axes import parse_axis, parse_energy_unit
from .columns import read_columns
from .contents import ASK_FOR_UNIT, Contents, Coordinate
from .cross_section import momentum_sign, require_cell
from .cut import Cut
from .nexus import is_hdf5, read_workspace


def read_cut(
    path: str | os.PathLike[str],
    *,
    Q: ArrayLike | None = None,
    direction: ArrayLike | None = None,
    energy: float | None = None,
    columns: Any = None,
    units: Any = None,
    convention: str | None = None,
    decimal: str | None = None,
    sheet: str | int | None = None,
    **keywords: Any,
) -> Cut:
    """A cut from a text table, a triple-axis scan with raw counts, or a Mantid MDHisto file; up to 1 GiB.

    Parameters
    ----------
    path : str or path
        Its kind is found from its content.
    Q : (3,) or number, optional
        Of a constant-Q scan, or |Q| of a powder. If the file has coordinates, the Q where they are 0.
    direction : (3,) or (2, 3), optional
        In r.l.u.: the directions of the coordinates "x" and "y", if the headings do not name them.
    energy : float, optional
        The energy transfer of a constant-energy scan.
    columns : list or dict, optional
        The roles of the columns in their order, or from role to heading or number. Roles are "energy",
        "intensity", "error", "h", "k", "l", "x", "y", "Q" for |Q|, and "counts" and "monitor". The key
        "ignore" of a dict lists columns that vary and do not matter.
    units : dict or str, optional
        {"energy": "meV"}; also "ueV", "THz", "1/cm", "K", or "model".
    convention : "ki-kf" or "kf-ki", optional
        Of Q in the file and in the arguments, if the file does not state it. The default is "ki-kf".
    decimal, sheet
        As for ``read_measurement``.
    **keywords
        Those of ``Cut``. ``cell``, ``T`` and ``B`` are needed, and for a crystal ``field_direction``.

    Returns
    -------
    Cut

    Examples
    --------
    >>> cell = hcb.neutron.Cell((5, 4, 3), primitive=[[1, 0, 0]])
    >>> np.savetxt("made_up.txt", [[0.4, 12, 2], [0.5, 80, 6]], header="Energy(meV) Intensity Error")
    >>> hcb.neutron.read_cut("made_up.txt", Q=1.2, cell=cell, T=1, B=0, resolution=0.1).energy
    array([0.4, 0.5])
    """
    source = as_path("path", path)
    unit = _stated_unit(units or keywords.pop("energy_unit", None))
    directions = [] if direction is None else list(np.atleast_2d(checks.momenta("direction", direction, 3)))
    try:
        require_readable(source)
        if is_hdf5(source):
            for_tables = {"direction": direction, "columns": columns, "decimal": decimal, "sheet": sheet}
            for name, value in for_tables.items():
                if value is not None:
                    raise ValueError(f"{name}= does not apply to a NeXus file")
            contents = _from_workspace(source, convention)
        else:
            free = list("xy"[: len(directions)])
            if energy is None:
                free.append("energy")
            contents = _from_table(read_lines(source, sheet, decimal), columns, decimal, free)
        for name in sorted({"cell", "T", "B"} - set(keywords)):
            raise ValueError(f"it does not state the sample's {name}; give {name}=")
        found = contents.arguments(require_cell(keywords["cell"]), Q, directions, energy, unit)
        if not found["powder"]:
            found["Q"] = momentum_sign(contents.convention or convention or "ki-kf") * found["Q"] + 0.0
        cut = Cut(**{"name": source.name, **found, **keywords})
    except ValueError as error:
        raise ValueError(f"cannot read {source}: {error}") from None
    for name in ("Q_bin", "energy_bin"):
        if name in keywords and np.any(found.get(name, 0)) and not _are_equal(keywords[name], found[name]):
            contents.notes.append(f"{name}= replaces the bins that it states")
    for note in contents.notes:
        warnings.warn(f"{source}: {note}", stacklevel=2)
    return cut


def _are_equal(given: Any, own: Any) -> bool:
    return np.size(given) in (1, np.size(own)) and np.allclose(np.ravel(given), np.ravel(own), rtol=1e-3)


def _stated_unit(units: Any) -> str | None:
    if units is None:
        return None
    text = units.get("energy") if isinstance(units, Mapping) and len(units) == 1 else units
    if not isinstance(text, str) or not (text == "model" or parse_energy_unit(text)):
        raise ValueError(f"units={units!r} is not understood; {ASK_FOR_UNIT}")
    return parse_energy_unit(text) or text


def _from_workspace(path: Path, convention: str | None) -> Contents:
    values, widths, stated = read_workspace(path)
    if stated and convention and momentum_sign(stated) != momentum_sign(convention):
        raise ValueError(f"convention={convention!r} contradicts its own, {stated!r}; leave it out")
    coordinates = [Coordinate(*pair, width) for pair, width in zip(values, widths, strict=True)]
    return Contents(coordinates, convention=stated)


def _from_table(lines: list[str], wanted: Any, decimal: str | None, free: list[str]) -> Contents:
    table = read_columns(lines, wanted, decimal, free)
    source = table.source
    coordinates = []
    for axis, values in table.values:
        is_binned = axis.role in ("energy", "Q", "x", "y", "projection")
        coordinates.append(Coordinate(axis, *(source.bin_centres(values) if is_binned else (values, 0.0))))
    roles = {one.axis.role for one in coordinates} - {"projection"}
    for name, (value, width) in source.fixed.items():
        if (axis := parse_axis(name)).role and axis.role not in roles:
            coordinates.append(Coordinate(axis._replace(unit=""), np.array([value]), width, in_header=True))
    contents = Contents(coordinates, source.energy_unit, unexplained=table.unexplained, notes=table.notes)
    if {"h", "k", "l", "counts", "monitor"} <= roles:  # all triple-axis instruments count in meV
        contents.usual_unit = contents.usual_unit or "meV"
    contents.is_bare = not table.headed and not source.energy_unit
    return contents
