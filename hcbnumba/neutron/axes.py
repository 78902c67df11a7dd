"""What the name of a column or an axis of a neutron file says."""

import re
from typing import NamedTuple

import numpy as np

from ..base.arrays import Real
from ..measurements.unit_text import plain

#: "x" and "y" run along the user's ``direction``, and "Q" is |Q|.
ROLES = ("energy", "intensity", "error", "h", "k", "l", "Q", "x", "y", "counts", "monitor")
_NAMES = {
    "energy": r"e|en|de|(?:delta|δ) ?e(?: inwavenumber)?|energy(?: ?transfer)?|(?:hbar|ħ|h)? ?(?:omega|ω|w)",
    "intensity": r"i|s|int|intensity|signal|s ?q ?w",
    "error": r"(?:(?:i|intensity|signal) )?(?:err|errors?)|sigma|d ?i|ds|uncertainty",
    "h": r"q? ?h",
    "k": r"q? ?k",
    "l": r"q? ?l",
    "Q": r"\|q\||q|mod ?q|momentum ?transfer",
    "x": "x",
    "y": "y",
    "counts": r"counts?|cnts|detector",
    "monitor": r"monitor|mon",
}
_ENERGY_UNITS = {
    "mev": "meV",
    "uev": "ueV",
    "μev": "ueV",
    "thz": "THz",
    "1/cm": "1/cm",
    "cm-1": "1/cm",
    "cm^-1": "1/cm",
    "k": "K",
    # Mantid's names.
    "deltae": "meV",
    "deltae_inwavenumber": "1/cm",
}
_INVERSE_ANGSTROM = re.compile(
    r"(?:a|å|aa|ang(?:strom)?s?)\^?-1|(?:1/|inv|recip)(?:a|å|ang(?:strom)?s?)|momentumtransfer|\|q\|"
)
_COMPONENT = re.compile(r"([+-]?)(\d*\.?\d*)(?:/(\d+))?([a-zξζη]?)(?:/(\d+))?")


class Axis(NamedTuple):
    role: str  #: one of ROLES, "projection" for a name like [H,H,0], or ""
    unit: str = ""
    direction: Real | None = None
    origin: Real | None = None  #: the constants in a name like [H,1.5,0]


def parse_energy_unit(text: str) -> str | None:
    return _ENERGY_UNITS.get(plain(text).replace(" ", ""))


def is_inverse_angstrom(text: str) -> bool:
    return bool(_INVERSE_ANGSTROM.fullmatch(re.sub(r"mathrm|[\s.]", "", plain(text))))


def is_rlu(text: str) -> bool:
    """Whether a unit means r.l.u. Mantid writes "in 1.257 A^-1" for a reciprocal vector of that length."""
    return bool(re.fullmatch(r"rlu|hkl|in\d+(?:a|å|angstrom)\^?-1|", re.sub(r"[\s.]", "", plain(text))))


def parse_axis(text: str) -> Axis:
    # MSlice marks the axes of its own cuts with this prefix.
    text = plain(text).lstrip("#%!; ").removeprefix("__msl_")
    if (projection := re.match(r"[\[(]([^,]+),([^,]+),([^,\])]+)[\])]", text)) and (
        axis := _projection(projection.groups())
    ):
        return axis._replace(unit=text[projection.end() :].strip(" ()[]"))
    text = re.sub(r"^\(([^()]*)\)$", r"\1", text)
    split = re.fullmatch(r"(.+?)[\s/]*[(\[](.*)[)\]]", text) or re.fullmatch(
        r"(.+?)(?:[ _/]| in )(mev|[uμ]ev|thz)", text
    )
    name, unit = split.groups() if split else (text, "")
    name = name.replace("_", " ").strip()
    role = next((role for role, pattern in _NAMES.items() if re.fullmatch(pattern, name)), "")
    if not unit and name == "deltae":  # Mantid's name for the transfer in meV
        unit = "meV"
    return Axis(role, unit or "")


def _projection(parts: tuple[str, ...]) -> Axis | None:
    direction = np.zeros(3)
    origin = np.zeros(3)
    letters = set()
    for index, part in enumerate(parts):
        for term in re.findall(r"[+-]?[^+-]+", part.replace(" ", "")):
            if not (match := _COMPONENT.fullmatch(term)) or match[2] == "." or not (match[2] or match[4]):
                return None
            divisor = int(match[3] or 1) * int(match[5] or 1)
            (direction if match[4] else origin)[index] += float(match[1] + (match[2] or "1")) / (
                divisor or np.nan
            )
            letters |= set(match[4])
    return Axis("projection", "", direction, origin) if len(letters) == 1 else None
