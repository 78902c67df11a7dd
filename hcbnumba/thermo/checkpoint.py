"""The finished points of a sweep: one JSON line of settings, then one line per point."""

import json
import os
from pathlib import Path
from typing import Any

from ..base.atomic import replacing
from ..solvers.point import Point

_FORMAT, _VERSION = "hcbnumba checkpoint", 1
_FIELDS = (
    "density",
    "energy",
    "entropy",
    "specific_heat",
    "susceptibility",
    "error",
    "derivative_error",
    "sites",
)


class Checkpoint:
    """A point is appended and synced as it finishes, so a kill can tear only the last line."""

    def __init__(self, path: Path, settings: dict[str, Any]) -> None:
        self._path = path
        self.points: dict[int, Point] = {}
        if path.is_file() and path.stat().st_size:
            self._resume(json.loads(json.dumps(settings)))
        else:
            with replacing(path) as scratch:
                scratch.write_text(json.dumps({"format": _FORMAT, "version": _VERSION, **settings}) + "\n")

    def add(self, index: int, point: Point) -> None:
        line = json.dumps({"index": index, **{name: float(getattr(point, name)) for name in _FIELDS}})
        with self._path.open("ab") as file:
            file.write(line.encode() + b"\n")
            file.flush()
            os.fsync(file.fileno())

    def _resume(self, settings: dict[str, Any]) -> None:
        with self._path.open("rb") as file:
            self._require_same(file.readline(2**26), settings)
            rest = file.read()
        *lines, torn = rest.split(b"\n")
        for number, line in enumerate(lines, 2):
            try:
                record = json.loads(line)
                self.points[int(record["index"])] = Point(**{name: float(record[name]) for name in _FIELDS})  # type: ignore[arg-type]
            except (ValueError, KeyError, TypeError):
                raise ValueError(
                    f"checkpoint {self._path} is damaged in line {number}; "
                    "delete that line to keep the others"
                ) from None
        if torn:
            os.truncate(self._path, self._path.stat().st_size - len(torn))

    def _require_same(self, line: bytes, settings: dict[str, Any]) -> None:
        try:
            header = json.loads(line)
        except ValueError:
            header = None
        if not isinstance(header, dict) or header.get("format") != _FORMAT or not line.endswith(b"\n"):
            raise ValueError(f"checkpoint {self._path} exists and is not a checkpoint; choose another path")
        if header.get("version") != _VERSION:
            raise ValueError(f"checkpoint {self._path} was written by a newer hcbnumba; upgrade to resume it")
        different = [name for name, value in settings.items() if header.get(name) != value]
        if different:
            raise ValueError(
                f"checkpoint {self._path} belongs to a sweep with other parameters ({', '.join(different)}); "
                "choose another path, or delete it"
            )
