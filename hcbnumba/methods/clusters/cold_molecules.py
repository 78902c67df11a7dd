"""The spectra of cold molecules of up to 24 spins, as lines from their lowest states."""

from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ...base.arrays import Complex, Real, from_parts, to_parts
from ...base.executors import Map
from ...base.numerics import FWHM_PER_SIGMA
from ...base.units import labels
from ...interface.line_spectra import Transverse
from ...interface.quantities import ENTROPY
from ...interface.spectra import Channel, Stored
from ...model import Conditions, SpinModel
from ..common.molecule_lines import GRID_ERROR, LinesOfParts, is_molecule
from ..common.time_series import coupling_scale, distance, in_part, scaled_parts
from .transitions import KINDS, MOST_STATES, Lines, Transitions, find_transitions
from .whole_molecules import COLDEST, Molecule

#: When two sets of lines are compared, each Gaussian is followed for this many standard deviations.
_REACH = 5
#: Below this fraction of a spin's weight, a relative error means nothing.
_NO_WEIGHT = 1e-9
_QUALITIES = ("best", "rough")


@dataclass(frozen=True, eq=False, repr=False)
class ColdMoleculeLines(LinesOfParts):
    """The spectra of a model that consists of molecules. Those of its small molecules are exact."""

    large: Mapping[int, Transitions]  #: by the number of the part, in units of ``coupling_scale``

    @property
    def measured_parts(self) -> Collection[int]:
        return self.large.keys()

    def _seen(self, change: int, fractional: Real, probes: Complex) -> Iterator[tuple[Real, Real]]:
        for number, transitions in self.large.items():
            energies, amplitudes = transitions.best[KINDS.index(change)]
            own = in_part(self.parts[number], fractional, probes)[1]
            yield energies * self.molecules.unit, np.abs(own @ amplitudes.T) ** 2

    def transverse(self, fractional: Real, probes: Complex) -> Transverse:
        created = [Transverse(x, weights, 0 * weights) for x, weights in self._seen(1, fractional, probes)]
        removed = [Transverse(x, 0 * weights, weights) for x, weights in self._seen(-1, fractional, probes)]
        return self.molecules.transverse(fractional, probes, created + removed)

    def longitudinal(self, fractional: Real, probes: Complex) -> tuple[Real, Real]:
        return self.molecules.longitudinal(fractional, probes, list(self._seen(0, fractional, probes)))

    def uncertainty(self, fractional: Real, longitudinal: bool) -> Real:
        from scipy import sparse

        rough = replace(self, large={key: one._replace(best=one.rough) for key, one in self.large.items()})
        channel = Channel.LONGITUDINAL if longitudinal else Channel.BOTH_BRANCHES
        momenta = np.array([fractional, -fractional]).reshape(-1, self.model.dim)
        (energies, weights), (other_energies, other_weights) = (
            lines.weights(channel, momenta) for lines in (self, rough)
        )
        # The resolution may be far finer than the range, so only the energies near a line are looked at.
        centres = np.r_[energies, other_energies] * FWHM_PER_SIGMA / self.resolution
        nodes = np.round(centres)[:, None] + np.arange(-_REACH, _REACH + 1)
        columns = np.unique(nodes, return_inverse=True)[1].ravel()
        rows = np.repeat(np.arange(centres.size), nodes.shape[1])
        shapes = sparse.csr_array((np.exp(-0.5 * (nodes - centres[:, None]) ** 2).ravel(), (rows, columns)))
        best = weights @ shapes[: energies.size]
        change = distance(other_weights @ shapes[energies.size :] - best, best)
        # The states that are left out may scatter where the others do not.
        missing = max(one.dropped for one in self.large.values()) * (0.25 if longitudinal else 1.0)
        dropped = 2 * missing / (weights.sum(axis=1) + missing + _NO_WEIGHT)
        return self.bounded(
            np.sqrt(change**2 + dropped**2 + GRID_ERROR**2).reshape(2, *fractional.shape[:-1])
        )

    def store(self) -> Stored:
        variables = {}
        for number, transitions in self.large.items():
            for quality in _QUALITIES:
                for kind, (energies, amplitudes) in enumerate(getattr(transitions, quality)):
                    name = f"{quality}_{number}_{kind}"
                    dims = [f"line_{name}", f"site_{number}", "part"]
                    variables[f"energies_{name}"] = (dims[:1], energies, labels("1", "energy of a line"))
                    variables[f"amplitudes_{name}"] = (
                        dims,
                        to_parts(amplitudes),
                        labels("1", "its amplitudes"),
                    )
        molecules = [{"part": number, "dropped": one.dropped} for number, one in self.large.items()]
        return variables, {"resolution": self.resolution, "molecules": molecules}


def load_cold_molecules(
    model: SpinModel, at: Conditions, stored: dict[str, Any], solver: dict[str, Any]
) -> ColdMoleculeLines:
    def lines(name: str) -> Lines:
        return Lines(np.asarray(stored[f"energies_{name}"]), from_parts(stored[f"amplitudes_{name}"]))

    large = {}
    for entry in solver["molecules"]:
        number = int(entry["part"])
        best, rough = ([lines(f"{one}_{number}_{kind}") for kind in range(len(KINDS))] for one in _QUALITIES)
        large[number] = Transitions(best, rough, float(entry["dropped"]))
    return ColdMoleculeLines(model, at, float(solver["resolution"]), large)


def cold_molecule_lines(
    model: SpinModel, at: Conditions, resolution: float, mapper: Map
) -> ColdMoleculeLines | None:
    """The spectra, or None unless the model consists of molecules and few states count in the large ones."""
    parts = scaled_parts(model, at)
    networks = {number: part.network for number, part in enumerate(parts) if not is_molecule(part)}
    if not networks or any(network.dim for network in networks.values()):
        return None
    unit = coupling_scale(model, at)
    T, h = max(at.T / unit, COLDEST), at.h / unit
    log_sums = {}
    for network in networks.values():
        molecule = Molecule(network, mapper)
        entropy = molecule.estimate(np.array([T]), np.array([h])).values[ENTROPY, 0]
        if entropy * molecule.spins > np.log(MOST_STATES):
            return None
        log_sums[network] = molecule.log_sums(T, h)
    width = resolution / unit / FWHM_PER_SIGMA
    found = {network: find_transitions(network, T, h, own, width) for network, own in log_sums.items()}
    return ColdMoleculeLines(model, at, resolution, {number: found[one] for number, one in networks.items()})
