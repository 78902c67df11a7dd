"""Physical constants and the energy units of a model. Solvers see energies only."""

# These are exact in the SI, except for the Bohr magneton, which is CODATA's value of 2022.
_BOLTZMANN = 1.380649e-23
_CHARGE = 1.602176634e-19
_AVOGADRO = 6.02214076e23
_PLANCK = 6.62607015e-34
_LIGHT = 299792458.0
_BOHR_MAGNETON = 9.2740100657e-24

BOLTZMANN_MEV = _BOLTZMANN / _CHARGE * 1e3  # meV / K
BOHR_MAGNETON_MEV = _BOHR_MAGNETON / _CHARGE * 1e3  # meV / T
GAS_CONSTANT = _BOLTZMANN * _AVOGADRO  # J / (mol K)
MOLAR_BOHR_MAGNETON = _BOHR_MAGNETON * 1e3 * _AVOGADRO  # emu / mol
#: The size in meV of each unit that neutron energies come in.
MEV_IN = {
    "meV": 1.0,
    "ueV": 1e-3,
    "THz": _PLANCK / _CHARGE * 1e15,
    "1/cm": _PLANCK * _LIGHT / _CHARGE * 1e5,
    "K": BOLTZMANN_MEV,
}
OERSTED_PER_TESLA = 1e4

#: The energy of one kelvin in each unit; None where temperatures and fields are energies themselves.
KELVIN_IN = {"natural": None, "meV": BOLTZMANN_MEV, "K": 1.0, "1/cm": BOLTZMANN_MEV / MEV_IN["1/cm"]}
#: Other spellings of those units.
SPELLINGS = {"cm^-1": "1/cm", "cm-1": "1/cm", "cm⁻¹": "1/cm"}


def energy_per_temperature(units: str) -> float:
    return KELVIN_IN[units] or 1.0


def energy_per_field(units: str, g: float) -> float:
    kelvin = KELVIN_IN[units]
    return 1.0 if kelvin is None else g * BOHR_MAGNETON_MEV / BOLTZMANN_MEV * kelvin


def unit_names(units: str) -> dict[str, str]:
    """The names of the units of energy, temperature and field."""
    if units == "natural":
        return {"energy": "natural", "T": "natural", "B": "natural"}
    return {"energy": units, "T": "K", "B": "T"}


def inverse_unit(unit: str) -> str:
    return unit.removeprefix("1/") if unit.startswith("1/") else f"1/{unit}"


def with_unit(value: float, unit: str) -> str:
    return f"{value:.6g}" if unit == "natural" else f"{value:.6g} {unit}"


def percent(share: float) -> str:
    """Format a fraction as a percentage with two digits."""
    return f"{float(f'{100 * share:.2g}'):g} %"


def labels(units: str, long_name: str) -> dict[str, str]:
    """The attributes of a variable in a Dataset."""
    return {"units": units, "long_name": long_name}
