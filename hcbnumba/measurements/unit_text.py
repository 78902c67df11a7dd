"""Units as people write them, in any letter case."""

import re
import unicodedata
from collections import Counter
from typing import NamedTuple

import numpy as np

from ..base.units import (
    BOHR_MAGNETON_MEV,
    BOLTZMANN_MEV,
    GAS_CONSTANT,
    MOLAR_BOHR_MAGNETON,
    OERSTED_PER_TESLA,
)

_AMPERE_PER_METRE = 4e-7 * np.pi
#: An SI susceptibility of one cubic metre, in emu.
_CUBIC_METRE = 1e6 / (4 * np.pi)
#: The factors that convert to kelvin and to tesla.
_AXIS_UNITS = {
    "T": {"k": 1.0, "kelvin": 1.0, "mk": 1e-3, "millikelvin": 1e-3},
    "B": {"t": 1.0, "tesla": 1.0, "mt": 1e-3, "a/m": _AMPERE_PER_METRE, "ka/m": 1e3 * _AMPERE_PER_METRE}
    | dict.fromkeys(["oe", "oersted", "g", "gauss"], 1e-4)
    | dict.fromkeys(["koe", "kg", "kgauss"], 0.1),
}
_PREFIXES = {"": 1.0, "k": 1e3, "m": 1e-3, "μ": 1e-6, "u": 1e-6, "micro": 1e-6, "n": 1e-9}
#: Each word is a size and a dimension. "heat" is J/K, "moment" emu, "field" oersted and "mass" grams.
_WORDS: dict[str, tuple[float, dict[str, int]]] = {
    **{f"{prefix}j": (size, {"heat": 1, "K": 1}) for prefix, size in _PREFIXES.items()},
    **{f"{prefix}emu": (size, {"moment": 1}) for prefix, size in _PREFIXES.items()},
    **{f"{prefix}g": (_PREFIXES[prefix], {"mass": 1}) for prefix in ("", "k", "m")},
    **dict.fromkeys(["k", "kelvin"], (1.0, {"K": 1})),
    **dict.fromkeys(["mol", "mole"], (1.0, {"mol": 1})),
    **dict.fromkeys(["r", "kb", "nkb"], (GAS_CONSTANT, {"heat": 1, "mol": -1})),
    **dict.fromkeys(["μb", "nμb"], (MOLAR_BOHR_MAGNETON, {"moment": 1, "mol": -1})),
    **dict.fromkeys(["fu", "formulaunit"], (1.0, {"formula": 1})),
    **dict.fromkeys(["spin", "site", "ion", "cu", "co", "yb", "ce"], (1.0, {"spin": 1})),
    **dict.fromkeys(["oe", "oersted", "gauss"], (1.0, {"field": 1})),
    "t": (OERSTED_PER_TESLA, {"field": 1}),
    "am2": (1e3, {"moment": 1}),
    "cm3": (1.0, {"moment": 1, "field": -1}),
    "m3": (_CUBIC_METRE, {"moment": 1, "field": -1}),
}
_WORD = re.compile(f"({'|'.join(sorted(_WORDS, key=len, reverse=True))})(-?[12])?")
_POWER_OF_TEN = re.compile(r"(?:[x\u00d7] ?)?(?:10 ?\^? ?\(?(?=-)|10 ?\^ ?\(?|1e)([+-]?\d+)\)?[ *x\u00d7·]*")
#: Chemists write the Bohr magneton as beta or B.M., and a mole of them with N or N_A.
_MAGNETON = re.compile(r"(?:(n)a?)?(?:(?:μ|mu|u)b(?:ohr)?|β|beta|bohrmagnetons?|^bm)")
#: "C/R" and "M/mu_B" name a unit by what the column holds.
_RATIO = re.compile(r"^(?:c(?:p|v|m|mag)?/(?=r$|n?kb)|(?:m|(?:μ|mu|u)eff)/(?=n?μb))")
_BASES = {
    (): "sample",
    ("mass",): "gram",
    ("mol",): "mole",
    ("formula", "mol"): "mole",
    ("mol", "spin"): "spin",
}
#: The size of the unit of each result, and the powers of T with which a column may hold it.
_RESULTS = {
    "specific_heat": (GAS_CONSTANT, (0, -1)),
    "magnetization": (MOLAR_BOHR_MAGNETON, (0,)),
    "susceptibility": (1.0, (0, 1)),
}


class Form(NamedTuple):
    """How a column relates to its quantity: it holds (quantity T^T_power)^exponent.

    C/T has the form (-1, 1), chi T has (1, 1), and 1/chi has (0, -1).
    """

    T_power: int = 0
    exponent: float = 1


#: An effective moment is the root of chi T, but for a factor.
EFFECTIVE_MOMENT = Form(T_power=1, exponent=0.5)
#: chi T in emu K / mol for a moment of one Bohr magneton: N_A mu_B^2 / 3 k_B.
_CURIE_CONSTANT = MOLAR_BOHR_MAGNETON * BOHR_MAGNETON_MEV / BOLTZMANN_MEV / OERSTED_PER_TESLA / 3


class Unit(NamedTuple):
    """A unit of heat capacity, moment or susceptibility."""

    quantity: str
    factor: float  #: to k_B, mu_B or emu/mol, from values per mole, per gram, or for a mole
    per: str  #: "spin", "mole", "gram", "sample", or "unstated" for a bare mu_B or k_B
    form: Form


def plain(text: str) -> str:
    """The text in lower case, with one spelling for mu, for powers and for the minus sign."""
    text = unicodedata.normalize("NFKC", text.lower().replace("âµ", "μ")).lower().replace("\u2212", "-")
    return " ".join(re.sub(r"[$\\{}\"]", "", text).split())


def axis_factor(role: str, text: str) -> float | None:
    return _AXIS_UNITS[role].get(plain(text).replace(" ", ""))


def parse_unit(text: str, expected: str = "") -> Unit | None:
    """Parse a unit. ``expected`` tells a susceptibility from a moment, since both are written emu/mol."""
    text, inverted = re.subn(r"^[(\[](.*)[)\]] ?\^? ?-1$", r"\1", plain(text))
    scale = _POWER_OF_TEN.match(text)
    text = re.sub(r"\bper\b", "/", text[scale.end() if scale else 0 :].replace("_per_", "/"))
    text = _RATIO.sub("", _spelt_out(text))
    product = _multiply_words(text)
    if product is None:
        return None
    size = product[0] * 10.0 ** int(scale[1] if scale else 0)
    powers = product[1]
    exponent = -1 if powers.get("moment") == -1 else 1
    size = size**exponent
    powers = {name: power * exponent for name, power in powers.items()}
    form = Form(powers.pop("K", 0), -exponent if inverted else exponent)
    if expected == "susceptibility" and powers.get("mass") == powers.get("mol") == -1:
        powers["field"] = powers.pop("mass")  # the G of emu/(mol G) is gauss
    if "heat" in powers:
        quantity = "specific_heat"
    elif powers.get("field") == -1 or form != Form() or (expected == "susceptibility" and "emu" in text):
        quantity = "susceptibility"
        powers = {name: power for name, power in powers.items() if (name, power) != ("field", -1)}
    else:
        quantity = "magnetization"
    result, T_powers = _RESULTS[quantity]
    if powers.pop("heat" if "heat" in powers else "moment", 0) != 1 or set(powers.values()) - {-1}:
        return None
    per = _BASES.get(tuple(sorted(powers)))
    if per is None or form.T_power not in T_powers or (form.exponent < 0 and quantity != "susceptibility"):
        return None
    if per == "mole" and "mol" not in text and "formula" not in powers and not text.startswith(("r", "nμb")):
        per = "unstated"
    return Unit(quantity, size / result, per, form)


def parse_effective_moment(text: str) -> Unit | None:
    """Parse the unit of an effective moment. It is always the Bohr magneton, so a heading may omit it."""
    unit = parse_unit(text or "mu_B")
    if unit is None or unit.quantity != "magnetization" or "μb" not in _spelt_out(plain(text or "mu_B")):
        return None
    return Unit("susceptibility", _CURIE_CONSTANT * unit.factor**2, unit.per, EFFECTIVE_MOMENT)


def _spelt_out(text: str) -> str:
    """The text without spaces and punctuation, and with one spelling for the Bohr magneton."""
    text = re.sub(r"(?<=[a-z])\^?\d\+|-(?!\d)|[\s^*·⋅._()\[\]]", "", text)
    return _MAGNETON.sub(r"\1μb", text)


def _multiply_words(text: str) -> tuple[float, dict[str, int]] | None:
    """The size and the dimension of a product of units.

    Everything after the first slash divides, so that J/mol K means J/(mol K).
    """
    size = 1.0
    dimension = Counter[str]()
    for number, part in enumerate(text.split("/")):
        if not part or _WORD.sub("", part):
            return None
        for word, written in _WORD.findall(part):
            power = int(written or 1) * (-1 if number else 1)
            size *= _WORDS[word][0] ** power
            dimension.update({name: power * exponent for name, exponent in _WORDS[word][1].items()})
    return size, {name: power for name, power in dimension.items() if power}
