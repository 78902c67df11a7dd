"""A model's intensities at the points of neutron cuts, with their scales and backgrounds."""

from collections.abc import Hashable, Iterator
from dataclasses import dataclass, field
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ..base.arrays import Real
from ..base.errors import (
    AccuracyWarning,
    CoarseGridWarning,
    ConvergenceError,
    FieldError,
    LineShapeWarning,
    ValidityWarning,
    collected_warnings,
)
from ..base.executors import Map
from ..interface.method import Method
from ..interface.point import Request
from ..interface.spectra import Spectra, SpectraRequest
from ..methods.caveats import caveats
from ..methods.table import solve_spectra
from ..model import SpinModel
from ..model.spin_model import describe
from ..neutron.sampling import Sampler, sample_together
from .observations import Observations

#: The smallest fitted resolution, as a fraction of its first value.
FINEST_SHARE = 0.25
#: A run of residuals is an unexplained peak if it exceeds this many standard deviations.
_PEAK_SIGNIFICANCE = 6.0
#: It must also exceed this fraction of the highest intensity.
_PEAK_HEIGHT = 0.3
#: The numbers of neighbouring points in a run.
_RUN_LENGTHS = (2, 5, 11)


class FitSpectra(NamedTuple):
    spectra: Spectra
    warnings: list[tuple[str, type[AccuracyWarning]]]
    method: str = ""


@dataclass
class Intensities:
    model: SpinModel
    solved: dict[tuple[float, float], FitSpectra]  #: by T and B
    values: list[Real]  #: for each cut: scale * model + background
    scales: dict[Hashable, float]
    backgrounds: list[float]
    slopes: list[float] = field(
        default_factory=list
    )  #: of the backgrounds, for each unit of the cut's energy


class CutPredictor:
    def __init__(
        self,
        parts: list[Observations],
        model: SpinModel,
        resolution: float | None,
        method: Method,
        options: dict[str, Any],
        mapper: Map,
        sloping: bool = False,
    ) -> None:
        """``options`` are the kmesh and tol of ``solve``."""
        assert method.spectra is not None
        method.refuse_other_options(method.spectra.options, **options)
        self.parts = parts
        self._method = method
        self._accepted = method.spectra.options
        self._options = {name: value for name, value in options.items() if value is not None}
        self._mapper = mapper
        self.samplers = [Sampler(part.cut, model, resolution) for part in parts if part.cut is not None]
        self._finest: dict[tuple[float, float], float] = {}
        for sampler in self.samplers:
            key = (sampler.cut.T, sampler.cut.B)
            finest = sampler.finest * (1.0 if resolution is None else FINEST_SHARE)
            self._finest[key] = min(finest, self._finest.get(key, np.inf))
        #: For each cut, the basis (points, 1 or 2) of its background: a constant, and perhaps the energy.
        self._backgrounds = [
            np.vander(
                sampler.cut.energy[part.kept],
                1 + (sloping and np.ptp(sampler.cut.energy[part.kept]) > 0),
                True,
            )
            for sampler, part in zip(self.samplers, parts, strict=True)
        ]
        self._projectors = [
            np.linalg.pinv(shapes / part.bars[:, None]) / part.bars
            for shapes, part in zip(self._backgrounds, parts, strict=True)
        ]
        self.groups = list(dict.fromkeys(sampler.cut.group for sampler in self.samplers))

    @property
    def unknowns(self) -> int:
        return len(self.groups) + sum(shapes.shape[1] for shapes in self._backgrounds)

    def solve(
        self, model: SpinModel, earlier: dict[tuple[float, float], FitSpectra]
    ) -> dict[tuple[float, float], FitSpectra]:
        """The spectra at each T and B of the cuts.

        An ``earlier`` result serves as the start, and its grids or tori are used again.
        """
        if earlier and next(iter(earlier.values())).spectra.model == model:
            return earlier
        # A method that takes an executor splits one solution into tasks itself.
        inner, outer = (self._mapper, map) if "executor" in self._accepted else (map, self._mapper)
        requests = [
            SpectraRequest(
                model,
                model.conditions(T, "B", B),
                self._options | ({"resolution": finest} if "resolution" in self._accepted else {}),
                inner,
                earlier=earlier[T, B].spectra if earlier else None,
                needs_point=False,
                prefers_speed=True,
                seen_at=finest,
            )
            for (T, B), finest in self._finest.items()
        ]
        found = outer(partial(_solve, self._method), requests)
        return dict(zip(self._finest, found, strict=True))

    def __call__(self, model: SpinModel, resolution: float | None, near: Intensities | None) -> Intensities:
        solved = self.solve(model, near.solved if near else {})
        shapes = self.shapes({key: one.spectra for key, one in solved.items()}, resolution)
        return Intensities(model, solved, *self.matched(shapes, [part.values for part in self.parts]))

    def shapes(
        self, spectra: dict[tuple[float, float], Spectra], resolution: float | None, extra: float = 0.0
    ) -> list[Real]:
        groups: dict[Any, list[Sampler]] = {}
        for sampler in self.samplers:
            groups.setdefault(sampler.view_key(resolution, extra), []).append(sampler)
        found: dict[Sampler, Real] = {}
        for (T, B, *_), own in groups.items():
            found |= zip(own, sample_together(own, spectra[T, B], resolution, extra), strict=True)
        return [found[sampler][part.kept] for sampler, part in zip(self.samplers, self.parts, strict=True)]

    def matched(
        self, shapes: list[Real], observed: list[Real]
    ) -> tuple[list[Real], dict[Hashable, float], list[float], list[float]]:
        """The best scale of each group and background of each cut, by linear least squares."""
        groups = [sampler.cut.group for sampler in self.samplers]
        sums = {group: np.zeros(2) for group in self.groups}
        for index, (shape, values) in enumerate(zip(shapes, observed, strict=True)):
            rest = shape - self._backgrounds[index] @ (self._projectors[index] @ shape)
            sums[groups[index]] += np.array([values, rest]) @ (rest / self.parts[index].bars ** 2)
        # A scale cannot be negative, since a magnon never shows as a dip.
        scales = {
            group: max(float(overlap / norm), 0.0) if norm > 1e-200 else 0.0
            for group, (overlap, norm) in sums.items()
        }
        fitted, levels, slopes = [], [], []
        for index, (shape, values) in enumerate(zip(shapes, observed, strict=True)):
            coefficients = self._projectors[index] @ (values - scales[groups[index]] * shape)
            fitted.append(scales[groups[index]] * shape + self._backgrounds[index] @ coefficients)
            levels.append(float(coefficients[0]))
            slopes.append(float(coefficients[1:].sum()))
        return fitted, scales, levels, slopes

    def unexplained(self, found: Intensities) -> Iterator[str]:
        for sampler, part, fitted in zip(self.samplers, self.parts, found.values, strict=True):
            cut = sampler.cut
            height = max(np.ptp(part.values), np.ptp(fitted))
            order = np.lexsort((sampler.energies[part.kept], sampler.centre_of[part.kept]))
            excess = (part.values - fitted)[order]
            weight = part.bars[order] ** -2
            for run in (np.ones(length) for length in _RUN_LENGTHS if length <= order.size):
                total = np.convolve(excess * weight, run, "same")
                norm = np.convolve(weight, run, "same")
                peaks = (total > _PEAK_SIGNIFICANCE * np.sqrt(norm)) & (total / norm > _PEAK_HEIGHT * height)
                if peaks.any():
                    point = np.flatnonzero(part.kept)[order[np.argmax(total / norm * peaks)]]
                    yield (
                        f"the fit leaves a peak unexplained in data[{part.source}], at Q = "
                        f"{np.round(cut.Q[point], 3).tolist()} and energy {cut.energy[point]:.4g}: "
                        "try another start or model, check the sign of Q, or mask it with exclude="
                    )
                    break


def _solve(method: Method, request: SpectraRequest) -> FitSpectra:
    assert method.spectra is not None
    with collected_warnings() as collected:
        try:
            solved = solve_spectra(method, request)
        except (ConvergenceError, FieldError) as error:
            raise ConvergenceError(f"at {describe(request.model, request.at)}: {error}") from None
    # At an instrument's resolution, the numerical error of a narrow line does not show.
    found = [(text, category) for text, category in collected if category is not CoarseGridWarning]
    asked = Request(request.model, request.at, request.options.get("kmesh"), method.default_tol, {})
    if not method.states_uncertainty:
        found += [(text, ValidityWarning) for text in caveats(method, [(asked, solved.point)])]
    if text := method.spectra.caveat(solved.point.density, True):
        found.append((text, LineShapeWarning))
    return FitSpectra(solved.spectra, found, solved.point.method_used or method.name)
