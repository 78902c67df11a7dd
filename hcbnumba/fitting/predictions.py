"""A model's values at the measured points, each warm-started from its last evaluation."""

from concurrent.futures import Executor
from contextlib import closing
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ..base.arrays import Real, Shape
from ..methods.table import Method
from ..model import Conditions, SpinModel
from ..solvers.point import Point, Request
from ..thermo.dataset import in_units_of
from ..thermo.schedule import chains_along, run_points
from .observations import Observations


@dataclass
class Prediction:
    model: SpinModel
    values: Real  #: for each observation, in its units; NaN where it failed or was not asked for
    points: dict[int, Point]  #: for each distinct (T, |B|)

    @property
    def failure(self) -> str:
        return next((point.failure for point in self.points.values() if point.failure), "")


class Predictor:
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

    def conditions(self, model: SpinModel, index: int) -> Conditions:
        B, T = self._distinct[index]
        return model.conditions(T, "B", B)

    def __call__(
        self,
        model: SpinModel,
        wanted: NDArray[np.bool_],
        near: Prediction | None,
        same_mesh: bool = False,
        give_up: bool = False,
    ) -> Prediction:
        """``same_mesh`` keeps the meshes of ``near``, for derivatives. ``give_up`` stops at a failure."""
        earlier, indices = near.points if near else {}, set(self._point_of[wanted].tolist())
        requests = {
            index: Request(
                model,
                self.conditions(model, index),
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
                if point.failure and give_up:
                    break
        every = [points.get(index, Point()) for index in range(len(self._distinct))]
        density, _, _, heat, slope = np.array([point.sums[:5] for point in every])[self._point_of].T
        moment = np.sign(self._B) * (0.5 - density)
        values = np.select(
            [self._quantity == "specific_heat", self._quantity == "magnetization", self._is_slope],
            [heat, moment, slope * [model.zeeman_energy(B)[1] for B in self._B]],
            moment / np.where(self._B == 0, 1.0, self._B),
        )
        factors = [np.full(p.T.size, in_units_of(model, p.quantity, p.units)) for p in self._parts]
        return Prediction(model, np.concatenate(factors) * values, points)
