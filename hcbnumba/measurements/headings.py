"""What the heading of a column says it holds."""

import re
from typing import NamedTuple

from .unit_text import EFFECTIVE_MOMENT, Form, Unit, axis_factor, parse_effective_moment, parse_unit, plain

QUANTITIES = ("specific_heat", "magnetization", "susceptibility")

_HEAT = (
    r"(?:c ?(?:p|v|m|mag|mol)?|(?:samp|sample) hc|hc"
    r"|(?:molar )?(?:heat ?capacity|specific ?heat(?: capacity)?))"
)
_CHI = r"(?:(?:chi|χ) ?(?:m|mol|g|dc|mag)?|xm|(?:molar |magnetic |dc |mass )*susc(?:eptibility)?|m ?/ ?[hb])"
_TIMES = r" ?[*x\u00d7·⋅]? ?"
#: The role of a column, its names, and the form in which it holds the quantity.
_NAMES = [
    ("T", r"t|(?:sample )?temp(?:erature)?", Form()),
    ("B", r"b|(?:(?:μ|mu|u) ?[0o] ?)?h|(?:(?:magnetic|mag|applied) ?)?field", Form()),
    ("specific_heat", _HEAT, Form()),
    ("specific_heat", rf"{_HEAT}(?: ?/ ?(?:t|temp|temperature)| over t)", Form(T_power=-1)),
    (
        "magnetization",
        r"m|(?:magnetic |long |dc )?moment|magneti[sz]ation|dc moment (?:free|fixed) ctr",
        Form(),
    ),
    ("susceptibility", _CHI, Form()),
    ("susceptibility", rf"{_CHI}{_TIMES}t|t{_TIMES}{_CHI}", Form(T_power=1)),
    ("susceptibility", rf"(?:1 ?/|inv(?:erse)?) ?{_CHI}|{_CHI} ?\^? ?-?1|[hb] ?/ ?m", Form(exponent=-1)),
    ("susceptibility", r"(?:μ|mu|u) ?eff|eff(?:ective)? (?:magnetic )?moment", EFFECTIVE_MOMENT),
]
#: What may follow a name, as in "Temperature T" and "Field, H".
_SYMBOLS = {"T": "t", "B": "[bh]", "specific_heat": "c", "magnetization": "m", "susceptibility": "(?:chi|χ)"}
_PATTERNS = [(role, re.compile(rf"(?:{name})(?:,? {_SYMBOLS[role]})?"), form) for role, name, form in _NAMES]
#: "dC", "d(C/T)", "Merr"
_SHORT_ERROR = re.compile(r"d ?\(?((?:[cm]p?|chi|χ)(?:/?t)?)\)?|([cm]p?|chi|χ)err(?:or)?")
_AC_RESPONSE = re.compile(
    r"""[#\s]*(?:ac[ _]?)?\$?\\?(?:m|chi|χ|x)\$?(?:_?ac)?['"\u2032\u2033\u2019\u201d]"""
)
_MARKS_AN_ERROR = re.compile(r"err|std|standard|sigma|\bsd\b|unc|delta|[\u03c3δ±]|\+/-")
_ERROR_WORDS = re.compile(
    r"\b(?:(?:std|standard) ?(?:err|error|dev|deviation)?|err|error|errors|sigma|sd|"
    r"uncertainty|unc|delta|scan|of|in)\b|[\u03c3δ±]|\+/-"
)


class Heading(NamedTuple):
    role: str  #: "T", "B", one of QUANTITIES, "error", or "" if it is none of them
    name: str  #: for an error, the name of what it is the error of, which may be empty
    unit: str
    form: Form = Form()

    @property
    def has_known_unit(self) -> bool:
        if self.role in ("T", "B"):
            return axis_factor(self.role, self.unit) is not None
        unit = self.unit_of(self.role, self.form)
        return unit is not None and unit.quantity == self.role

    def unit_of(self, quantity: str, form: Form) -> Unit | None:
        """The unit of the column.

        ``form`` comes from the heading of the values, also for their error bars.
        """
        if form == EFFECTIVE_MOMENT:
            return parse_effective_moment(self.unit)
        return parse_unit(self.unit, quantity)


def is_ac_response(text: str) -> bool:
    """Whether a heading names the in-phase or out-of-phase part of an AC signal, such as m' or chi"."""
    return bool(_AC_RESPONSE.match(text.lower()))


def parse_heading(text: str) -> Heading:
    """Parse a heading such as "T (K)", "T [K]", "T/K", "T_K", "T in K" or "C/R"."""
    if is_ac_response(text):
        return Heading("", text, next(iter(re.findall(r"\((.*)\)", plain(text))), ""))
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
    for role, pattern, form in _PATTERNS:
        if pattern.fullmatch(name):
            return Heading(role, name, unit, form)
    if short := _SHORT_ERROR.fullmatch(name):
        return Heading("error", short[1] or short[2], unit)
    rest = " ".join(_ERROR_WORDS.sub(" ", name).split())
    is_error = rest != name and _MARKS_AN_ERROR.search(name)
    return Heading("error", rest.strip("()"), unit) if is_error else Heading("", name, unit)
