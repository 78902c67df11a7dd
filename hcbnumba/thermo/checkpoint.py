"""The finished points of a sweep: one JSON line of settings, then one line per point."""

import json
import os
import zlib
from pathlib import Path
from typing import Any

import numpy as np

from ..base.atomic import replacing
from ..interface.point import Point

_FORMAT = "hcbnumba checkpoint"
_VERSION = 2
_NUMBERS = (
    "density",
    "energy",
    "entropy",
    "specific_heat",
    "susceptibility",
    "error",
    "derivative_error",
    "sites",
)
#: From the keys of a line to the fields of a Point.
_FIELDS = {name: name for name in (*_NUMBERS, "site_density", "uncertainties")} | {
    "doubt": "relative_uncertainty"
}


class Checkpoint:
    """An open checkpoint. Each point is appended and synced, so a kill can damage only the last line."""

    def __init__(self, path: Path, settings: dict[str, Any]) -> None:
        self._path = path
        self.points: dict[int, Point] = {}
        if path.is_file() and path.stat().st_size:
            self._resume(json.loads(json.dumps(settings)))
        else:
            with replacing(path) as scratch:
                scratch.write_text(json.dumps({"format": _FORMAT, "version": _VERSION, **settings}) + "\n")

    def add(self, index: int, point: Point) -> None:
        record: dict[str, Any] = {
            "index": index,
            **{key: np.asarray(getattr(point, name), float).tolist() for key, name in _FIELDS.items()},
        }
        record |= {"method_used": point.method_used} if point.method_used else {}
        line = json.dumps({**record, "crc32": _checksum(record)})
        with self._path.open("ab") as file:
            file.write(line.encode() + b"\n")
            file.flush()
            os.fsync(file.fileno())

    def _resume(self, settings: dict[str, Any]) -> None:
        with self._path.open("rb") as file:
            version = self._require_same(file.readline(2**26), settings)
            rest = file.read()
        *lines, torn = rest.split(b"\n")
        for number, line in enumerate(lines, 2):
            try:
                record: dict[str, Any] = dict(json.loads(line))
                if (version > 1 or "crc32" in record) and record.pop("crc32") != _checksum(record):
                    raise ValueError("the checksum does not match")
                # These entries are missing in version 1.
                record = {"site_density": [record["density"]], "uncertainties": [], "doubt": 0, **record}
                fields: dict[str, Any] = {
                    name: np.array(record[key], float)[()] for key, name in _FIELDS.items()
                }
                self.points[int(record["index"])] = Point(
                    **fields, method_used=str(record.get("method_used", ""))
                )
            except (ValueError, KeyError, TypeError):
                raise ValueError(
                    f"checkpoint {self._path} is damaged in line {number}; "
                    "delete that line to keep the others"
                ) from None
        if torn:
            os.truncate(self._path, self._path.stat().st_size - len(torn))

    def _require_same(self, line: bytes, settings: dict[str, Any]) -> int:
        """Refuse a file whose header has other settings, and return its version."""
        try:
            header = json.loads(line)
        except ValueError:
            header = None
        if not isinstance(header, dict) or header.get("format") != _FORMAT or not line.endswith(b"\n"):
            raise ValueError(f"checkpoint {self._path} exists and is not a checkpoint; choose another path")
        if header.get("version") not in range(1, _VERSION + 1):
            raise ValueError(f"checkpoint {self._path} was written by a newer hcbnumba; upgrade to resume it")
        different = [name for name, value in settings.items() if header.get(name) != value]
        if different:
            raise ValueError(
                f"checkpoint {self._path} belongs to a sweep with other parameters ({', '.join(different)}); "
                "choose another path, or delete it"
            )
        return int(header["version"])


def _checksum(record: dict[str, Any]) -> int:
    return zlib.crc32(json.dumps(record).encode())
