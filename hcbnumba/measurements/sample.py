"""Converts values per sample, gram or mole to values per spin."""

from dataclasses import dataclass, field

from .numbers import looks_numeric
from .roles import Column
from .table import Table
from .unit_text import Unit, parse_unit, plain

#: The keys of INFO lines in MPMS and PPMS files.
_INFO_KEYS = {"mass": ("sample_mass", "mass", "weight"), "molar_mass": ("sample_molecular_weight", "molwght")}
_HINTS = {"mass": "mass= in mg", "molar_mass": "molar_mass= in g/mol"}
#: What a form holds if nobody has filled it in.
_UNFILLED = 1.0
_GRAMS_PER_MILLIGRAM = 1e-3
#: For each basis of a column, what is needed to convert it to moles, and what an instrument has divided out.
_NEEDS = {"sample": ("mass", "molar_mass"), "gram": ("molar_mass",)}
_NORMALISED_WITH = {"gram": ("mass",), "mole": ("mass", "molar_mass")}


@dataclass
class Sample:
    given: dict[str, float]  #: the user's "mass" in mg and "molar_mass" in g per mole of formula units
    spins_per_formula: float
    table: Table
    doubts: dict[str, None] = field(default_factory=dict)
    _used: set[str] = field(default_factory=set)

    def per_spin(self, unit: Unit, column: Column) -> float:
        """The factor that converts a column to the unit of the result."""
        if unit.per == "unstated" and self.spins_per_formula != 1:
            raise ValueError(
                f"the column {column.text!r} may be per spin or per formula unit; give "
                f"units={{{unit.quantity!r}: '{column.heading.unit}/f.u.' or '{column.heading.unit}/spin'}}"
            )
        factor = unit.factor
        if unit.per != "spin":
            factor /= self.spins_per_formula
            self._used.add("spins_per_formula")
        written = parse_unit(column.written_unit, unit.quantity)
        normalised = self.table.from_instrument and written is not None and written.per == unit.per
        stated = {name: self._header(name) for name in _NORMALISED_WITH.get(unit.per, ()) if normalised}
        # Undoing the instrument's normalisation leaves values for the sample.
        undone = {name: value for name, value in stated.items() if value}
        if missing := [name for name in stated if name in self.given and name not in undone]:
            raise ValueError(
                f"the column {column.text!r} is already per {unit.per}, and the header does not say which "
                f"{_words(missing)} it was divided by; leave {missing[0]}= out"
            )
        sizes = self._sizes([*_NEEDS.get(unit.per, ()), *undone], unit, column)
        for name, size in sizes.items():
            factor *= (size / undone.get(name, 1.0)) ** (-1 if name == "mass" else 1)
        return factor / _GRAMS_PER_MILLIGRAM if unit.per == "sample" else factor

    def unused(self) -> list[str]:
        """The arguments that no column has needed."""
        given = [*self.given, *(["spins_per_formula"] if self.spins_per_formula != 1 else [])]
        return [name for name in given if name not in self._used]

    def replaced(self) -> list[str]:
        """Notes on the arguments that differ from the values in the file's header."""
        stated = {name: self._header(name) for name in self.given if name in self._used}
        return [
            f"{name}={self.given[name]:g} replaces the {value:g} of its header"
            for name, value in stated.items()
            if value not in (None, _UNFILLED, self.given[name])
        ]

    def _sizes(self, names: list[str], unit: Unit, column: Column) -> dict[str, float]:
        self._used.update(names)
        sizes = {name: self.given.get(name) or self._header(name) or 0.0 for name in names}
        unfilled = [name for name in names if name not in self.given and sizes[name] == _UNFILLED]
        missing = [name for name in names if not sizes[name] or name in unfilled]
        if missing and (0.0 in sizes.values() or "molar_mass" in unfilled):
            raise ValueError(
                f"the column {column.text!r} is per {unit.per}, and the file does not state the "
                f"{_words(missing)}{', or leaves it at 1' if unfilled else ''}; "
                f"give {' and '.join(_HINTS[name] for name in missing)}"
            )
        if unfilled:
            self.doubts["the header's mass is 1 mg, as if it was never filled in; give mass= in mg"] = None
        return sizes

    def _header(self, name: str) -> float | None:
        """The value in a line "INFO, value, key", or "INFO, key, value" as the older MPMS writes it."""
        for cells in self.table.preamble:
            entries = [cell for cell in cells if cell]
            if len(entries) != 3 or entries[0].lower() != "info":
                continue
            number, label = entries[1:] if looks_numeric(entries[1]) else entries[:0:-1]
            key, _, description = plain(label).partition(":")
            other_unit = name == "mass" and "(" in description and "(mg)" not in description
            if key in _INFO_KEYS[name] and looks_numeric(number) and not other_unit:
                value = 0.0 if "," in number and "." in number else float(number.replace(",", "."))
                return value if value > 0 else None
        return None


def _words(names: list[str]) -> str:
    return " or ".join("formula weight" if name == "molar_mass" else name for name in names)
