"""Physical constants and the energy units of a model. Solvers see energies only."""

from scipy import constants

BOLTZMANN_MEV = constants.k / constants.e * 1e3  # meV / K
BOHR_MAGNETON_MEV = constants.value("Bohr magneton in eV/T") * 1e3  # meV / T
GAS_CONSTANT = constants.R  # J / (mol K)
MOLAR_BOHR_MAGNETON = constants.value("Bohr magneton") * 1e3 * constants.N_A  # emu / mol
OERSTED_PER_TESLA = 1e4

#: The energy of one kelvin in each unit; None where temperatures and fields are energies themselves.
KELVIN_IN = {"natural": None, "meV": BOLTZMANN_MEV, "K": 1.0}


def energy_per_temperature(units: str) -> float:
    return KELVIN_IN[units] or 1.0


def energy_per_field(units: str, g: float) -> float:
    kelvin = KELVIN_IN[units]
    return 1.0 if kelvin is None else g * BOHR_MAGNETON_MEV / BOLTZMANN_MEV * kelvin


def unit_names(units: str) -> dict[str, str]:
    """What energies, temperatures and fields are measured in."""
    if units == "natural":
        return {"energy": "natural", "T": "natural", "B": "natural"}
    return {"energy": units, "T": "K", "B": "T"}


def with_unit(value: float, unit: str) -> str:
    return f"{value:.6g}" if unit == "natural" else f"{value:.6g} {unit}"


def labels(units: str, long_name: str) -> dict[str, str]:
    """The attributes of a variable in a Dataset."""
    return {"units": units, "long_name": long_name}
