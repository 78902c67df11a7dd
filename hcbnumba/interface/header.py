"""The attributes that say what a result is. They are the same in memory and in its file."""

import json
from typing import Any

from ..model import SpinModel

FORMAT = "hcbnumba"
FORMAT_VERSION = 2


def header(kind: str, model: SpinModel, method: str, settings: dict[str, Any]) -> dict[str, Any]:
    return {
        "format": FORMAT,
        "format_version": FORMAT_VERSION,
        "kind": kind,
        "method": method,
        "energy_units": model.units,
        "model": json.dumps(model.to_dict()),
        "settings": json.dumps(settings, default=lambda value: value.tolist()),  # NumPy's numbers
    }
