"""What the heading of a column says it holds."""

import re
from typing import NamedTuple

from .unit_text import axis_factor, parse_unit, plain

QUANTITIES = ("specific_heat", "magnetization")

_HEAT = (
    r"c ?(?:p|v|m|mag|mol)?|(?:samp|sample) hc|hc|(?:molar )?(?:heat ?capacity|specific ?heat(?: capacity)?)"
)
_NAMES = {
    "T": r"t|(?:sample )?temp(?:erature)?",
    "B": r"b|(?:(?:μ|mu|u) ?[0o] ?)?h|(?:(?:magnetic|mag|applied) ?)?field",
    "specific_heat": rf"(?:{_HEAT})(?P<over_T> ?/ ?(?:t|temp|temperature)| over t)?",
    "magnetization": r"m|(?:magnetic |long |dc )?moment|magneti[sz]ation|dc moment (?:free|fixed) ctr",
}
#: "Temperature T", "Field, H"
_PATTERNS = {
    role: re.compile(rf"(?:{name})(?:,? {'tbcm'[i]}|,? h)?") for i, (role, name) in enumerate(_NAMES.items())
}
_ERROR_WORDS = re.compile(
    r"\b(?:(?:std|standard) ?(?:err|error|dev|deviation)?|err|error|errors|sigma|sd|"
    r"uncertainty|unc|delta|scan|of|in)\b|[\u03c3δ±]|\+/-"
)


class Heading(NamedTuple):
    role: str  #: "T", "B", one of QUANTITIES, "error", or "" if it is none of them
    name: str  #: for an error, the name of what it is the error of, which may be empty
    unit: str
    over_T: bool = False

    @property
    def has_known_unit(self) -> bool:
        if self.role in ("T", "B"):
            return axis_factor(self.role, self.unit) is not None
        unit = parse_unit(self.unit)
        return unit is not None and unit.quantity == self.role


def parse_heading(text: str) -> Heading:
    """From "T (K)", "T [K]", "T/K", "T_K", "T in K", "C/R" and the like."""
    text = plain(text).lstrip("#%!; ")
    bracketed = re.fullmatch(r"(.*?)[\s/]*[(\[](.*)[)\]]", text)
    name, unit = (bracketed[1], bracketed[2].strip()) if bracketed else (text, "")
    whole = _named(name, unit)
    if whole.role and not (whole.role == "error" and not bracketed and _split(name)):
        return whole
    return (None if unit else _split(name)) or whole


def _split(text: str) -> Heading | None:
    """The heading as a name and a unit without brackets, if it can be read so."""
    for separator in reversed(list(re.finditer(r" in |\s*[/,_ ]\s*", text))):
        heading = _named(text[: separator.start()], text[separator.end() :])
        if heading.role and (parse_unit(heading.unit) if heading.role == "error" else heading.has_known_unit):
            return heading
    return None


def _named(name: str, unit: str) -> Heading:
    name = " ".join(re.sub(r"[_.]|(?<=\w)-(?=\w)", " ", name).split())
    for role, pattern in _PATTERNS.items():
        if match := pattern.fullmatch(name):
            return Heading(role, name, unit, bool(match.groupdict().get("over_T")))
    rest = " ".join(_ERROR_WORDS.sub(" ", name).split())
    if short := re.fullmatch(r"d ?\(?([cm]p?(?:/t)?)\)?|([cm]p?)err(?:or)?", name):
        return Heading("error", short[1] or short[2], unit)
    is_error = rest != name and re.search(r"err|std|standard|sigma|\bsd\b|unc|delta|[\u03c3δ±]|\+/-", name)
    return Heading("error", rest.strip("()"), unit) if is_error else Heading("", name, unit)
