"""Mantid's MDHisto workspaces, as SaveMD writes them."""

import math
from pathlib import Path
from typing import Any

import numpy as np

from ..base.text import require_size
from .axes import energy_unit, parse_axis

_SIGNATURE = b"\x89HDF\r\n\x1a\n"
#: Of what a point takes once it is read.
_BYTES_PER_POINT = 64


def is_hdf5(path: Path) -> bool:
    with path.open("rb") as file:
        return file.read(len(_SIGNATURE)) == _SIGNATURE


def read_workspace(path: Path) -> tuple[dict[str, Any], str | None]:
    """Arguments of ``Cut``, with Q as it is written, and the convention that the file states."""
    import h5py

    try:
        with h5py.File(path, "r") as file:
            workspace = _member(file, "MDHistoWorkspace")
            data, convention = _member(workspace, "data"), _text(workspace.attrs.get("QConvention", ""))
            signal, squares, mask = (_values(data, name) for name in ("signal", "errors_squared", "mask"))
            names = _text(data["signal"].attrs["axes"]).split(":")
            axes: list[Any] = [
                (
                    _values(data, name),
                    *(_text(data[name].attrs.get(key, "")) for key in ("long_name", "units")),
                )
                for name in names
            ]
    except (OSError, KeyError, TypeError, RuntimeError) as error:
        raise ValueError(f"it is truncated or damaged: {error}") from None
    if not signal.shape == squares.shape == mask.shape == tuple(edges.size - 1 for edges, _, _ in axes):
        raise ValueError("its axes do not fit its signal")
    empty = (mask != 0) | ~np.isfinite(signal) | ~(squares >= 0) | np.isinf(squares)
    found: dict[str, Any] = {
        "intensity": np.where(empty, np.nan, signal),
        "error": np.sqrt(np.where(empty, np.nan, squares)),
    }
    for number, (edges, name, unit) in enumerate(axes):
        axis, shape = parse_axis(name), [-1 if other == number else 1 for other in range(len(axes))]
        centres, widths = ((edges[1:] + edges[:-1]) / 2).reshape(shape), np.diff(edges).reshape(shape)
        if axis.role == "energy":
            found |= {
                "energy": centres,
                "energy_bin": widths,
                "energy_unit": energy_unit(unit) or energy_unit(axis.unit),
            }
        elif axis.role == "Q":
            found |= {"Q": centres, "Q_bin": widths.mean(), "powder": True}
        elif axis.direction is not None:
            found["Q"] = found.get("Q", 0.0) + axis.origin + centres[..., None] * axis.direction
            found["Q_bin"], found["powder"] = [*found.get("Q_bin", []), widths.mean() * axis.direction], False
        else:
            raise ValueError(
                f"its axis {name!r} is neither DeltaE, |Q| nor a direction like [H,0,0]; bin it in HKL"
            )
    return found, convention or None


def _member(group: Any, name: str) -> Any:
    """Links and outside storage would make this file read others."""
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
