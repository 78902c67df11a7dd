"""The spectra of the infinite lattice, from the correlations of a few tori for each part of a model."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from ...base.arrays import Complex, Real, from_parts, to_parts
from ...base.errors import ConvergenceError
from ...base.numerics import smooth_step
from ...base.units import labels
from ...interface.line_spectra import NOTHING_KNOWN, Transverse, require_bounded
from ...interface.spectra import Channel, Stored
from ...lattice.parts import Part
from ...lattice.tori import Torus
from ...model import Conditions, SpinModel
from ..common.balance import in_detailed_balance
from ..common.measured_lines import MeasuredLines, loaded_settings
from ..common.time_series import (
    FEWEST_TIMES,
    coupling_scale,
    distance,
    has_spin_symmetry,
    in_part,
    needed_times,
    scaled_parts,
    spectrum_of,
    working_temperature,
)
from .correlations import Correlations, TorusPlan
from .memory import Interpolated

#: How far the Fermi function reaches in time, in units of 1 / T.
_THERMAL_TIME = 3.0
#: That continuation ends at this multiple of the longest time.
_MOST_CONTINUED = 6
#: By dimension: a torus counts with this power of its size. In a plane its shape matters as much as that.
_SIZE_POWERS = (0, 10, 4, 4)
#: The variance of the mean over tori is that of one torus, times the sum of this and of their squared shares.
_COMMON_ERROR = 0.6
#: The same for correlations that were measured without a memory function.
_COMMON_ERROR_DIRECT = 2.0
#: The error from cutting the memory function off is estimated by cutting it at this fraction of the time.
_EARLIER = 0.7
#: Between the points of the mesh on which ``solve`` has checked it, a spectrum may ring more by this factor.
_SLACK = 3.0
#: The factor of ``_missed_peak``. It is read from Monte Carlo of the square and the cubic ferromagnet.
_MISSED_PEAK = 3.2
#: No twist extends the correlations of Sz, so for them a torus is shorter by this. It is read from an
#: Ising-like square antiferromagnet.
_WITHOUT_TWISTS = 0.4
#: Below this mean weight of S^zz there is next to no magnon, and no peak.
_LEAST_WEIGHT = 1e-6

Mixture = list[tuple[Part, float, Interpolated]]


@dataclass(frozen=True, eq=False, repr=False)
class ClusterLines(MeasuredLines):
    """The spectra of the infinite lattice.

    For a warm model, or one above saturation, it holds the anticommutator. Fermi functions then split that
    into creation and removal, which keeps detailed balance. On the "direct" route, which serves cold models,
    creation and removal are measured separately and at all times. A molecule needs no torus.
    """

    tori: Sequence[Sequence[Correlations]]  #: for each part
    plans: Sequence[Sequence[TorusPlan]] = ()  #: behind ``tori``, unless they are from a file

    @cached_property
    def is_direct(self) -> bool:
        return any(one.lesser is not None for tori in self.tori for one in tori)

    @property
    def is_frozen(self) -> bool:
        return any(one.is_frozen for tori in self.tori for one in tori)

    @property
    def _has_zz_from_xx(self) -> bool:
        return (self.is_direct or self.is_balanced) and has_spin_symmetry(self.model, self.at.h)

    @cached_property
    def _T(self) -> float:
        return working_temperature(self.at, self.resolution)

    @property
    def measured_parts(self) -> Collection[int]:
        return [number for number, tori in enumerate(self.tori) if tori]

    def _with(self, mixture: Mixture, **changes: Any) -> "ClusterLines":
        changed = replace(self, **changes)
        vars(changed)["_mixture"] = mixture
        return changed

    def with_band_of(self, model: SpinModel, at: Conditions) -> "ClusterLines":
        """The spectra with the same memory function, on the bare band of a similar model."""
        parts = {tuple(part.sites): part for part in scaled_parts(model, at)}
        mixture = []
        for old, share, torus in self._mixture:
            new = parts.get(tuple(old.sites))
            if new is None or not np.array_equal(new.basis, old.basis):
                raise ValueError("the models differ in which spins they couple")
            mixture.append((new, share, torus))
        return self._with(mixture, model=model, at=at)

    def _mix(self, share_of_times: float) -> Mixture:
        unit = coupling_scale(self.model, self.at)
        needed = needed_times(self.resolution / unit, self.step)
        mixture = []
        for part, tori in zip(self.parts, self.tori, strict=True):
            sizes = np.array([float(one.torus.cells) ** _SIZE_POWERS[part.network.dim] for one in tori])
            mixture += [
                (part, share, Interpolated(one, self._T / unit, self.step, needed, share_of_times))
                for share, one in zip(sizes / sizes.sum(), tori, strict=True)
            ]
        return mixture

    @cached_property
    def _mixture(self) -> Mixture:
        return self._mix(1.0)

    @cached_property
    def _cut_earlier(self) -> "ClusterLines":
        return self._with(self._mix(_EARLIER))

    @cached_property
    def _taper(self) -> Real:
        """A window in time.

        It is 1 as long as the resolution needs, and fades over the further thermal time.
        """
        step = self.step / coupling_scale(self.model, self.at)
        known = needed_times(self.resolution, step)
        most = _MOST_CONTINUED * known + FEWEST_TIMES
        more = int(np.clip(_THERMAL_TIME / (self._T * step), FEWEST_TIMES, most))
        return np.r_[np.ones(known), 1 - smooth_step(np.arange(more) / more)]

    def _spectrum(self, series: Complex, is_transverse: bool) -> tuple[Real, Real]:
        centre = -float(self.model.per_site(self.model.interactions).mean()) * is_transverse
        energies, weights = spectrum_of(series, self.step / coupling_scale(self.model, self.at), centre)
        return energies + self.at.h * is_transverse, weights

    def _series(self, fractional: Real, probes: Complex, longitudinal: bool) -> Complex:
        times = self._taper.size
        total = np.zeros((len(fractional), times), complex)
        with np.errstate(all="ignore"):  # a series that blows up is refused with the reason
            for part, share, torus in self._mixture:
                own, vectors = in_part(part, fractional, probes)
                if longitudinal:
                    total += share * torus.longitudinal(own, vectors, times)
                else:
                    total += share * torus.transverse(own, vectors[..., None], times, part.network)[..., 0, 0]
            return total * self._taper

    def measured(self, fractional: Real, probes: Complex, longitudinal: bool) -> Transverse:
        if longitudinal and self._has_zz_from_xx:
            energies, greater, lesser = self.measured(fractional, probes, False)
            return Transverse(energies, greater / 2, lesser / 2)
        if self.is_direct and not longitudinal:
            series = [
                [share * table.at(*in_part(part, fractional, probes)) for table in torus.direct]
                for part, share, torus in self._mixture
            ]
            energies, weights = self._spectrum(np.sum(series, axis=0), True)
            return Transverse(energies, *weights)
        energies, weights = self._spectrum(self._series(fractional, probes, longitudinal), not longitudinal)
        if not self.is_direct:
            require_bounded(weights, _SLACK)
        return in_detailed_balance(energies, weights, self._T)

    def uncertainty(self, fractional: Real, longitudinal: bool) -> Real:
        try:
            return super().uncertainty(fractional, longitudinal)
        except ConvergenceError:
            return np.full(fractional.shape[:-1], NOTHING_KNOWN)

    def method_error(self, channels: list[Channel], fractional: Real, best: Real) -> Real:
        rough = best if self.is_direct else self.whole_shapes(channels, fractional, self._cut_earlier)
        cut_off = distance(rough - best, np.abs(best))
        firsts = {part.sites[0] for part, _, _ in self._mixture}
        scatter = sum(self._scatter(first, channels, fractional, best) for first in firsts)
        dropped = max(max(tori, key=lambda one: one.torus.cells).dropped for tori in self.tori if tori)
        # S^zz comes from the magnons alone, of which the last sectors hold more than their share.
        dropped *= 3 if Channel.LONGITUDINAL in channels else 1
        return np.sqrt(scatter**2 + cut_off**2 + dropped**2 + self._missed_peak(channels, best) ** 2)

    def _missed_peak(self, channels: list[Channel], best: Real) -> Real:
        """The error from a peak that all small tori miss alike near order, so that their scatter hides it.

        A peak with e times the mean weight comes from paths of about e - 1 bonds, as in the random-phase
        approximation. A torus misrepresents the paths that are long enough to wind around it.
        """
        largest = [max(tori, key=lambda one: one.torus.cells) for tori in self.tori if tori]
        steps = min((one.torus.steps_around() for one in largest if one.torus.network.dim), default=np.inf)
        mean_weight = 1.0
        if Channel.LONGITUDINAL in channels:
            on_site = [np.diagonal(one.longitudinal[:, 0].real.mean(axis=0)).mean() / 2 for one in largest]
            mean_weight = max(max(on_site), _LEAST_WEIGHT)
            if not self._has_zz_from_xx:
                steps *= _WITHOUT_TWISTS
        length = np.maximum(best.sum(axis=-1) * self.energy_step / mean_weight - 1, 0.0)
        return np.minimum(_MISSED_PEAK * (length**2 / steps) ** 1.5, 1.0)

    def _scatter(self, first: int, channels: list[Channel], fractional: Real, best: Real) -> Real:
        """The uncertainty from the scatter among the tori of the part that begins with the site ``first``."""
        others = [entry for entry in self._mixture if entry[0].sites[0] != first]
        own = [entry for entry in self._mixture if entry[0].sites[0] == first]
        shares = np.array([share for _, share, _ in own])
        each = [
            self.whole_shapes(channels, fractional, self._with([*others, (part, 1.0, torus)]))
            for part, _, torus in own
        ]
        squares = np.tensordot(shares, distance(each - best, np.abs(best)) ** 2, 1)
        overlap = shares @ shares
        common = _COMMON_ERROR_DIRECT if self.is_direct else _COMMON_ERROR
        return np.sqrt(squares / (1 - overlap + 1e-12) * (overlap + common))

    def summary(self, solved: Any) -> dict[str, str]:
        spins = sorted({one.torus.spins for tori in self.tori for one in tori})
        return super().summary(solved) | ({"tori": f"{', '.join(map(str, spins))} spins"} if spins else {})

    def store(self) -> Stored:
        variables = {}
        described: list[dict[str, Any]] = []
        for part, one in ((part, one) for part, tori in enumerate(self.tori) for one in tori):
            number = len(described)
            axes = [*(f"{name}_{number}" for name in ("cell", "time", "i", "j")), "part"]
            for name, dims in (
                ("transverse", ["twist", *axes]),
                ("lesser", ["twist", *axes]),
                ("longitudinal", axes),
            ):
                if getattr(one, name) is None:
                    continue
                variables[f"{name}_{number}"] = (
                    dims,
                    to_parts(getattr(one, name)),
                    labels("1", f"{name} correlation"),
                )
            arrays = {"periods": one.periods.tolist(), "twists": one.twists.tolist()}
            described.append(
                {
                    "part": part,
                    "generator": one.torus.generator,
                    "dropped": one.dropped,
                    "frozen": bool(one.is_frozen),
                    **arrays,
                }
            )
        return variables, self.stored_settings | {"tori": described}


def load_lines(
    model: SpinModel, at: Conditions, stored: dict[str, Any], solver: dict[str, Any]
) -> ClusterLines:
    parts = scaled_parts(model, at)
    tori: list[list[Correlations]] = [[] for _ in parts]
    for number, entry in enumerate(solver["tori"]):
        transverse, longitudinal = (
            from_parts(stored[f"{name}_{number}"]) for name in ("transverse", "longitudinal")
        )
        network = parts[entry["part"]].network
        torus = Torus(network, len(longitudinal), tuple(entry["generator"]))
        periods = np.array(entry["periods"], np.int64).reshape(network.dim, network.dim)
        twists = np.array(entry["twists"], float)
        lesser = from_parts(stored[f"lesser_{number}"]) if f"lesser_{number}" in stored else None
        tori[entry["part"]].append(
            Correlations(
                torus,
                periods,
                twists,
                transverse,
                longitudinal,
                float(entry["dropped"]),
                lesser,
                bool(entry.get("frozen")),
            )
        )
    return ClusterLines(model, at, tori=tori, **loaded_settings(solver))
