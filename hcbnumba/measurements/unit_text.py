"""Units as people write them, in any letter case."""

import re
import unicodedata
from collections import Counter
from typing import NamedTuple

import numpy as np

from ..base.units import GAS_CONSTANT, MOLAR_BOHR_MAGNETON

_AMPERE_PER_METRE = 4e-7 * np.pi
#: To kelvin and to tesla.
_AXIS_UNITS = {
    "T": {"k": 1.0, "kelvin": 1.0, "mk": 1e-3, "millikelvin": 1e-3},
    "B": {"t": 1.0, "tesla": 1.0, "mt": 1e-3, "a/m": _AMPERE_PER_METRE, "ka/m": 1e3 * _AMPERE_PER_METRE}
    | dict.fromkeys(["oe", "oersted", "g", "gauss"], 1e-4)
    | dict.fromkeys(["koe", "kg", "kgauss"], 0.1),
}
_PREFIXES = {"": 1.0, "k": 1e3, "m": 1e-3, "μ": 1e-6, "u": 1e-6, "micro": 1e-6, "n": 1e-9}
#: Each word is a size and a dimension. "heat" is J/K, "moment" emu and "mass" grams.
_WORDS: dict[str, tuple[float, dict[str, int]]] = {
    **{f"{prefix}j": (size, {"heat": 1, "K": 1}) for prefix, size in _PREFIXES.items()},
    **{f"{prefix}emu": (size, {"moment": 1}) for prefix, size in _PREFIXES.items()},
    **{f"{prefix}g": (_PREFIXES[prefix], {"mass": 1}) for prefix in ("", "k", "m")},
    **dict.fromkeys(["k", "kelvin"], (1.0, {"K": 1})),
    **dict.fromkeys(["mol", "mole"], (1.0, {"mol": 1})),
    **dict.fromkeys(["r", "kb", "nkb"], (GAS_CONSTANT, {"heat": 1, "mol": -1})),
    **dict.fromkeys(
        ["μb", "mub", "ub", "nμb", "bohrmagneton"], (MOLAR_BOHR_MAGNETON, {"moment": 1, "mol": -1})
    ),
    **dict.fromkeys(["fu", "formulaunit"], (1.0, {"formula": 1})),
    **dict.fromkeys(["spin", "site", "ion", "cu", "co", "yb", "ce"], (1.0, {"spin": 1})),
    "am2": (1e3, {"moment": 1}),
}
_WORD = re.compile(f"({'|'.join(sorted(_WORDS, key=len, reverse=True))})(-?[12])?")


class Unit(NamedTuple):
    """Of a heat capacity or a moment."""

    quantity: str
    factor: float  #: to k_B or mu_B for each formula unit, from values per mole, per gram, or for a mole
    per: str  #: "spin", "mole", "gram", "sample", or "unstated" for a bare mu_B or k_B
    over_T: bool = False


def plain(text: str) -> str:
    """Lower case, with one spelling of mu, of powers and of the minus sign."""
    text = unicodedata.normalize("NFKC", text.lower().replace("âµ", "μ")).lower().replace("\u2212", "-")
    return " ".join(re.sub(r"[$\\{}\"]", "", text).split())


def axis_factor(role: str, text: str) -> float | None:
    return _AXIS_UNITS[role].get(plain(text).replace(" ", ""))


def parse_unit(text: str) -> Unit | None:
    """Everything after the first slash divides, so that J/mol K is J/(mol K)."""
    text = re.sub(r"\bper\b", "/", plain(text).replace("_per_", "/"))
    text = re.sub(r"(?<=[a-z])\^?\d\+|-(?!\d)|[\s^*·⋅._()\[\]]", "", text)
    size, dimension = 1.0, Counter[str]()
    for number, part in enumerate(text.split("/")):
        if not part or _WORD.sub("", part):
            return None
        for word, written in _WORD.findall(part):
            power = int(written or 1) * (-1 if number else 1)
            size *= _WORDS[word][0] ** power
            dimension.update({name: power * exponent for name, exponent in _WORDS[word][1].items()})
    powers = {name: power for name, power in dimension.items() if power}
    over_T = powers.get("heat") == 1 and powers.get("K") == -1 and bool(powers.pop("K"))
    quantity, base = ("specific_heat", "heat") if "heat" in powers else ("magnetization", "moment")
    if powers.pop(base, 0) != 1 or any(power != -1 for power in powers.values()):
        return None
    bases = {
        (): "sample",
        ("mass",): "gram",
        ("mol",): "mole",
        ("formula", "mol"): "mole",
        ("mol", "spin"): "spin",
    }
    per = bases.get(tuple(sorted(powers)))
    if per == "mole" and "mol" not in text and "formula" not in powers and not text.startswith("r"):
        per = "unstated"
    factor = size / (GAS_CONSTANT if base == "heat" else MOLAR_BOHR_MAGNETON)
    return None if per is None else Unit(quantity, factor, per, over_T)
