"""A model's thermodynamics at the measured points, each warm-started from its last evaluation."""

from collections.abc import Iterator
from concurrent.futures import Executor
from contextlib import closing
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ..base.arrays import Real, Shape
from ..interface.method import Method
from ..interface.point import Point, Request
from ..interface.quantities import BULK, BULK_COUNT, DENSITY, HEAT, SUSCEPTIBILITY
from ..methods.table import caveats
from ..model import Conditions, SpinModel
from ..thermo.dataset import in_units_of
from ..thermo.schedule import chains_along, run_points
from .observations import Observations


@dataclass
class Thermal:
    values: Real
    uncertainties: Real
    points: dict[int, Point]  #: for each distinct (T, |B|)
    requests: dict[int, Request]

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
        self._parts = parts
        self.method = method
        self._kmesh = kmesh
        self._tol = tol
        self._executor = executor
        T, self._B = (np.concatenate([getattr(part, name) for part in parts]) for name in "TB")
        self._quantity = np.concatenate([np.full(part.T.size, part.quantity) for part in parts])
        differential = np.concatenate([np.full(part.T.size, part.differential) for part in parts])
        self._is_slope = (self._quantity == "susceptibility") & (differential | (self._B == 0))
        distinct, point_of = np.unique(np.c_[np.abs(self._B), T], axis=0, return_inverse=True)
        self._point_of = point_of.ravel()
        self._distinct = distinct.tolist()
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
        return self.method.noise or self._tol

    def caveats(self, found: Thermal) -> Iterator[str]:
        return caveats(
            self.method, [(found.requests[index], point) for index, point in sorted(found.points.items())]
        )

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
        earlier = near.points if near else {}
        indices = set(self._point_of[wanted].tolist())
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
            run_points(self.method, requests, chains_along([list(requests)]), self._executor)
        ) as finished:
            for index, point in finished:
                points[index] = point
                if np.isnan(point.density) and give_up:
                    break
        every = [points.get(index, Point()) for index in range(len(self._distinct))]
        sums = np.array([point.sums[BULK] for point in every])
        sums[:, DENSITY] = 0.5 - sums[:, DENSITY]
        spreads = np.array([np.resize(point.uncertainties, BULK_COUNT) for point in every])
        return Thermal(
            self._observable(model, sums), np.abs(self._observable(model, spreads)), points, requests
        )

    def _observable(self, model: SpinModel, sums: Real) -> Real:
        """From m, E, S, C and dm/dh at the distinct points."""
        moment, heat, slope = sums[self._point_of].T[[DENSITY, HEAT, SUSCEPTIBILITY]]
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
