"""A model's intensities at the points of neutron cuts, with their scales and backgrounds."""

from collections.abc import Hashable, Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ..base.arrays import Real, Shape
from ..base.errors import ConvergenceError, collected_warnings
from ..base.executors import Map
from ..methods.self_consistent import FieldError
from ..model import SpinModel
from ..neutron.sampling import Sampler
from ..neutron.view import Spectra
from ..spectra.cluster_lines import ClusterLines
from ..spectra.cluster_solve import measure_lines
from ..spectra.solution import Solution
from ..spectra.solve import solve
from .observations import Observations

#: Line shapes this uncertain move the couplings by far less, and take a quarter of the work.
CLUSTER_TOL = 0.1
#: A fitted resolution may fall to this share of its first value.
FINEST_SHARE = 0.25
#: A run of residuals is a peak if it is so many standard deviations, and this share of the highest intensity.
_PEAK_SIGNIFICANCE, _PEAK_HEIGHT, _RUNS = 6.0, 0.3, (2, 5, 11)


class _Task(NamedTuple):
    model: SpinModel
    T: float
    B: float
    method: str
    kmesh: Shape | None
    tol: float | None
    resolution: float
    earlier: Any


class Solved(NamedTuple):
    result: Solution | ClusterLines
    doubts: list[tuple[str, type[Warning]]]

    @property
    def spectra(self) -> Spectra:
        return self.result.sigma if isinstance(self.result, Solution) else self.result


@dataclass
class Intensities:
    model: SpinModel
    solved: dict[tuple[float, float], Solved]  #: by T and B
    values: list[Real]  #: for each cut: scale * model + background
    scales: dict[Hashable, float]
    backgrounds: list[float]


class CutPredictor:
    def __init__(
        self,
        parts: list[Observations],
        model: SpinModel,
        resolution: float | None,
        options: tuple[str, Shape | None, float | None],
        mapper: Map,
    ) -> None:
        """``options`` are the method, kmesh and tol of ``solve``."""
        self.parts, self._options, self._mapper = parts, options, mapper
        self.samplers = [Sampler(part.cut, model, resolution) for part in parts if part.cut is not None]
        self._finest: dict[tuple[float, float], float] = {}
        for sampler in self.samplers:
            key, finest = (
                (sampler.cut.T, sampler.cut.B),
                sampler.finest * (1.0 if resolution is None else FINEST_SHARE),
            )
            self._finest[key] = min(finest, self._finest.get(key, np.inf))
        self.groups = list(dict.fromkeys(sampler.cut.group for sampler in self.samplers))

    def solve(
        self, model: SpinModel, earlier: dict[tuple[float, float], Solved]
    ) -> dict[tuple[float, float], Solved]:
        """Once for each T and B. An earlier result is the start, and lends its grids or tori."""
        if earlier and next(iter(earlier.values())).spectra.model == model:
            return earlier
        tasks = [
            _Task(model, T, B, *self._options, finest, earlier[T, B].result if earlier else None)
            for (T, B), finest in self._finest.items()
        ]
        # "clusters" splits one solution into many tasks itself.
        inner = self._mapper if self._options[0] == "clusters" else None
        found = (_solve(task, inner) for task in tasks) if inner else self._mapper(_solve, tasks)
        return dict(zip(self._finest, found, strict=True))

    def __call__(self, model: SpinModel, resolution: float | None, near: Intensities | None) -> Intensities:
        solved = self.solve(model, near.solved if near else {})
        shapes = self.shapes({key: one.spectra for key, one in solved.items()}, resolution)
        return Intensities(model, solved, *self.matched(shapes, [part.values for part in self.parts]))

    def shapes(
        self, spectra: dict[tuple[float, float], Spectra], resolution: float | None, extra: float = 0.0
    ) -> list[Real]:
        return [
            sampler(spectra[sampler.cut.T, sampler.cut.B], resolution, extra)[part.kept]
            for sampler, part in zip(self.samplers, self.parts, strict=True)
        ]

    def matched(
        self, shapes: list[Real], observed: list[Real]
    ) -> tuple[list[Real], dict[Hashable, float], list[float]]:
        """The best scale of each group and background of each cut, by linear least squares."""
        weights = [part.bars**-2 for part in self.parts]
        sums = {group: np.zeros(2) for group in self.groups}
        for sampler, shape, values, weight in zip(self.samplers, shapes, observed, weights, strict=True):
            centred = shape - np.average(shape, weights=weight)
            sums[sampler.cut.group] += [weight @ (centred * values), weight @ centred**2]
        scales = {
            group: float(overlap / norm) if norm > 0 else 0.0 for group, (overlap, norm) in sums.items()
        }
        # A dip is no magnon.
        scaled = [
            max(scales[sampler.cut.group], 0.0) * shape
            for sampler, shape in zip(self.samplers, shapes, strict=True)
        ]
        levels = [
            float(np.average(values - shape, weights=weight))
            for values, shape, weight in zip(observed, scaled, weights, strict=True)
        ]
        return (
            [shape + level for shape, level in zip(scaled, levels, strict=True)],
            {g: max(s, 0.0) for g, s in scales.items()},
            levels,
        )

    def unexplained(self, found: Intensities) -> Iterator[str]:
        for sampler, part, fitted in zip(self.samplers, self.parts, found.values, strict=True):
            cut, height = sampler.cut, max(np.ptp(part.values), np.ptp(fitted))
            order = np.lexsort((sampler.energies[part.kept], sampler.centre_of[part.kept]))
            excess, weight = (part.values - fitted)[order], part.bars[order] ** -2
            for run in (np.ones(length) for length in _RUNS if length <= order.size):
                total, norm = np.convolve(excess * weight, run, "same"), np.convolve(weight, run, "same")
                peaks = (total > _PEAK_SIGNIFICANCE * np.sqrt(norm)) & (total / norm > _PEAK_HEIGHT * height)
                if peaks.any():
                    point = np.flatnonzero(part.kept)[order[np.argmax(total / norm * peaks)]]
                    yield (
                        f"the fit leaves a peak unexplained in data[{part.source}], at Q = "
                        f"{np.round(cut.Q[point], 3).tolist()} and "
                        f"energy {cut.energy[point]:.4g}: try another start or model, check the sign of "
                        f"Q, or mask it with exclude="
                    )
                    break


def _solve(task: _Task, mapper: Map | None = None) -> Solved:
    model, T, B, method, kmesh, tol, resolution, earlier = task
    with collected_warnings() as doubts:
        if method == "clusters":
            at = model.conditions(T, "B", B)
            return Solved(
                measure_lines(model, at, resolution, tol or CLUSTER_TOL, mapper or map, False, earlier),
                doubts,
            )
        try:
            solution = solve(
                model, T, B, method=method, kmesh=kmesh, tol=tol, initial=earlier, progress=False
            )
        except (ConvergenceError, FieldError) as error:
            raise ConvergenceError(f"at T = {T:g}, B = {B:g}: {error}") from None
        solution.warn_about_line_shapes(for_neutrons=True)
    # At an instrument's resolution, the numerical error of a narrow line does not show.
    return Solved(solution, [doubt for doubt in doubts if "too coarse for the lines" not in doubt[0]])
