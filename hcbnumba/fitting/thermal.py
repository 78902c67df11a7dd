"""A model's thermodynamics at the measured points, each warm-started from its last evaluation."""

from collections.abc import Iterator
from concurrent.futures import Executor
from contextlib import closing
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ..base.arrays import Real, Shape
from ..methods.clusters import NUMERICAL_ERROR
from ..methods.table import Method
from ..methods.validity import doubts_about_method
from ..model import Conditions, SpinModel
from ..solvers.point import Point, Request
from ..thermo.dataset import in_units_of
from ..thermo.schedule import chains_along, run_points
from .observations import Observations


@dataclass
class Thermal:
    values: Real
    uncertainties: Real
    points: dict[int, Point]  #: for each distinct (T, |B|)

    @property
    def failure(self) -> str:
        return next((point.failure for point in self.points.values() if point.failure), "")


class ThermalPredictor:
    def __init__(
        self,
        parts: list[Observations],
        method: Method,
        kmesh: Shape | None,
        tol: float,
        executor: Executor | None,
    ) -> None:
        self._parts, self._method, self._kmesh, self._tol, self._executor = (
            parts,
            method,
            kmesh,
            tol,
            executor,
        )
        T, self._B = (np.concatenate([getattr(part, name) for part in parts]) for name in "TB")
        self._quantity = np.concatenate([np.full(part.T.size, part.quantity) for part in parts])
        differential = np.concatenate([np.full(part.T.size, part.differential) for part in parts])
        self._is_slope = (self._quantity == "susceptibility") & (differential | (self._B == 0))
        distinct, point_of = np.unique(np.c_[np.abs(self._B), T], axis=0, return_inverse=True)
        self._point_of, self._distinct = point_of.ravel(), distinct.tolist()
        self._needs = {
            "T": np.bincount(self._point_of, self._quantity == "specific_heat") > 0,
            "h": np.bincount(self._point_of, self._is_slope) > 0,
        }
        # Rounding keeps a jittering field from scrambling the order of the temperatures.
        self._order = np.lexsort(
            (distinct[:, 1], np.round(distinct[:, 0] / (distinct[-1, 0] or 1.0), 2))
        ).tolist()

    @property
    def precision(self) -> float:
        """The relative noise of the values."""
        return self._tol if self._method.points is None else NUMERICAL_ERROR

    def doubts(self, model: SpinModel, found: Thermal) -> Iterator[str]:
        points = [(self._conditions(model, index), point) for index, point in sorted(found.points.items())]
        return doubts_about_method(self._method, model, self._kmesh, self._tol, points)

    def _conditions(self, model: SpinModel, index: int) -> Conditions:
        B, T = self._distinct[index]
        return model.conditions(T, "B", B)

    def __call__(
        self,
        model: SpinModel,
        wanted: NDArray[np.bool_],
        near: Thermal | None,
        same_mesh: bool,
        give_up: bool,
    ) -> Thermal:
        earlier, indices = near.points if near else {}, set(self._point_of[wanted].tolist())
        requests = {
            index: Request(
                model,
                self._conditions(model, index),
                self._kmesh,
                self._tol,
                earlier[index].warm if index in earlier else {},
                derivatives="".join(name for name, needs in self._needs.items() if needs[index]),
                refine=not (same_mesh and index in earlier and earlier[index].warm),
            )
            for index in self._order
            if index in indices
        }
        points = {}
        with closing(
            run_points(self._method, requests, chains_along([list(requests)]), self._executor)
        ) as finished:
            for index, point in finished:
                points[index] = point
                if np.isnan(point.density) and give_up:
                    break
        every = [points.get(index, Point()) for index in range(len(self._distinct))]
        sums = np.array([point.sums[:5] for point in every])
        sums[:, 0] = 0.5 - sums[:, 0]
        spreads = np.array([np.resize(point.uncertainties, 5) for point in every])
        return Thermal(self._observable(model, sums), np.abs(self._observable(model, spreads)), points)

    def _observable(self, model: SpinModel, sums: Real) -> Real:
        """From m, E, S, C and dm/dh at the distinct points."""
        moment, _, _, heat, slope = sums[self._point_of].T
        moment = np.sign(self._B) * moment
        values = np.select(
            [self._quantity == "specific_heat", self._quantity == "magnetization", self._is_slope],
            [heat, moment, slope * [model.zeeman_energy(B)[1] for B in self._B]],
            moment / np.where(self._B == 0, 1.0, self._B),
        )
        return (
            np.concatenate([np.full(p.T.size, in_units_of(model, p.quantity, p.units)) for p in self._parts])
            * values
        )
