"""Mantid's MDHisto workspaces, as SaveMD writes them."""

import math
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ..base.arrays import Real
from ..base.text import require_size
from .axes import Axis, parse_axis

_SIGNATURE = b"\x89HDF\r\n\x1a\n"
#: The memory that a point takes once it is read.
_BYTES_PER_POINT = 64
#: The values of Mantid's MDNormalization.
_NONE = 0
_BY_VOLUME = 1
_BY_EVENTS = 2


def is_hdf5(path: Path) -> bool:
    with path.open("rb") as file:
        return file.read(len(_SIGNATURE)) == _SIGNATURE


class Workspace(NamedTuple):
    values: list[tuple[Axis, Real]]  #: the intensity, its error and the centres of the bins, which broadcast
    widths: list[Real]  #: of the bins, for each of them
    convention: str | None


def read_workspace(path: Path) -> Workspace:
    import h5py

    try:
        with h5py.File(path, "r") as file:
            workspace = _member(file, "MDHistoWorkspace")
            convention = _text(workspace.attrs.get("QConvention", ""))
            data = _member(workspace, "data")
            signal, squares, mask = (_values(data, name) for name in ("signal", "errors_squared", "mask"))
            names = _text(data["signal"].attrs["axes"]).split(":")
            edges = [_values(data, name) for name in names]
            if not signal.shape == squares.shape == mask.shape == tuple(one.size - 1 for one in edges):
                raise ValueError("its axes do not fit its signal")
            axes = [_axis(data[name].attrs) for name in names]
            divisor = _normalisation(workspace, edges)
    except (OSError, KeyError, TypeError, RuntimeError) as error:
        raise ValueError(f"it is truncated or damaged: {error}") from None
    empty = (mask != 0) | ~np.isfinite(signal) | ~(squares >= 0) | np.isinf(squares) | ~(divisor > 0)
    divisor = np.where(empty, np.nan, divisor)
    values = [(Axis("intensity"), signal / divisor), (Axis("error"), np.sqrt(np.abs(squares)) / divisor)]
    values += zip(axes, np.ix_(*((one[1:] + one[:-1]) / 2 for one in edges)), strict=True)
    return Workspace(values, [np.zeros(()), np.zeros(()), *np.ix_(*map(np.diff, edges))], convention or None)


def _axis(attributes: Any) -> Axis:
    name, unit = (_text(attributes.get(key, "")) for key in ("long_name", "units"))
    axis = parse_axis(name)
    if axis.role not in ("energy", "Q", "projection"):
        raise ValueError(
            f"its axis {name!r} is neither the energy, |Q| nor a direction like [H,0,0]; bin it in HKL, or a "
            "powder in |Q|"
        )
    return axis._replace(unit=unit or axis.unit)


def _normalisation(workspace: Any, edges: list[Real]) -> Real:
    """What Mantid divides the stored signal by before it shows it."""
    kind = _values(workspace, "visual_normalization").item() if "visual_normalization" in workspace else _NONE
    if kind == _BY_EVENTS:
        return np.asarray(_values(workspace["data"], "num_events"))
    if kind == _BY_VOLUME:
        return np.asarray(math.prod(np.ix_(*map(np.diff, edges))))
    if kind != _NONE:
        raise ValueError(f"its visual_normalization={kind:g} is unknown")
    return np.ones(())


def _member(group: Any, name: str) -> Any:
    """A member of an HDF5 group.

    Links and external storage are refused, since they would read other files.
    """
    import h5py

    if not isinstance(group.get(name, getlink=True), h5py.HardLink):
        raise ValueError(
            f"it is an HDF5 file without {name!r}; only Mantid's MDHisto workspaces (SaveMD) are read"
        )
    member = group[name]
    if getattr(member, "external", None) or getattr(member, "is_virtual", False):
        raise ValueError(f"its {name!r} is stored in another file")
    return member


def _values(group: Any, name: str) -> Any:
    member = _member(group, name)
    require_size(_BYTES_PER_POINT * math.prod(member.shape))
    return np.asarray(member[()], float)


def _text(value: Any) -> str:
    value = np.ravel(value)[0]
    return value.decode("latin-1") if isinstance(value, bytes) else str(value)
