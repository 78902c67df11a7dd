"""A model's thermodynamics at the measured points, each warm-started from its last evaluation."""

from collections.abc import Iterator
from concurrent.futures import Executor
from contextlib import closing
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..base import checks
from ..base.arrays import Index, Real, Shape
from ..base.units import energy_per_field
from ..interface.method import Method
from ..interface.point import Point, Request, Shortcuts
from ..interface.quantities import BULK, BULK_COUNT, DENSITY, HEAT, SUSCEPTIBILITY
from ..methods.caveats import caveats
from ..model import Conditions, SpinModel
from ..thermo.dataset import LAB_UNITS, in_units_of
from ..thermo.schedule import chains_along, run_points
from .directions import GRAINS, POWDER, g_ratios
from .mean_field import in_mean_field
from .observations import Observations

Mask = NDArray[np.bool_]

#: A loose tol is this many times the user's, and at least what the smallest tori and the fewest states meet.
_LOOSER = 5.0
_LOOSE_TOL = 0.1
#: A fit evaluates each point dozens of times, and each trial is a new model.
_SHORTCUTS = Shortcuts(good_enough=0.3, series_tol_factor=2.0, skips_slow_routes=True)


@dataclass
class Thermal:
    """A thermodynamic prediction. Its arrays have one entry for each observation, in the data's units."""

    values: Real = field(init=False)
    uncertainties: Real = field(init=False)
    of_free_spins: Real = field(init=False)
    methods: list[str] = field(init=False)
    moments: Real = field(init=False)  #: of each state
    points: dict[int, Point] = field(default_factory=dict)  #: by state
    requests: dict[int, Request] = field(default_factory=dict)

    @property
    def failure(self) -> str:
        return next((point.failure for point in self.points.values() if point.failure), "")

    @property
    def noise(self) -> float:
        """The typical relative numerical error of its points."""
        errors = [point.error for point in self.points.values() if np.isfinite(point.error)]
        return float(np.quantile(errors, 0.9)) if errors else 0.0


class Accuracy(NamedTuple):
    """How accurately one trial is to be solved."""

    is_loose: bool = False  #: for derivatives and rough descents
    same_mesh: bool = False  #: whether to keep the sizes of the earlier one, for a derivative


class ThermalPredictor:
    """Computes the thermodynamics at the measured points.

    The solver works on "states", which are the distinct combinations of T, |B| and g. An observation of a
    single crystal is one state, and that of a powder is a mean over several.
    """

    def __init__(
        self,
        parts: list[Observations],
        method: Method,
        kmesh: Shape | None,
        tol: float,
        seed: int,
        executor: Executor | None,
    ) -> None:
        self._parts = parts
        self.method = method
        self._kmesh = kmesh
        self._tol = tol
        self._seed = seed
        self._executor = executor
        self._directions = list(dict.fromkeys(part.direction for part in parts))
        self._part_of = np.repeat(np.arange(len(parts)), [part.T.size for part in parts])
        T, B = (np.concatenate([getattr(part, name) for part in parts]) for name in "TB")
        direction = np.array([self._directions.index(part.direction) for part in parts])[self._part_of]
        grains = np.array([GRAINS if one == POWDER else 1 for one in self._directions])
        #: For each term of those means: its observation, and its row in the table of g.
        self._owner = np.repeat(np.arange(T.size), grains[direction])
        within = np.arange(self._owner.size) - np.searchsorted(self._owner, self._owner)
        self._grain = (grains.cumsum() - grains)[direction][self._owner] + within
        self._B = B[self._owner]
        self._quantity = np.array([part.quantity for part in parts])[self._part_of][self._owner]
        differential = np.array([part.differential for part in parts])[self._part_of][self._owner]
        self._is_slope = (self._quantity == "susceptibility") & (differential | (self._B == 0))
        keys = np.c_[self._grain * (self._B != 0), np.abs(self._B), T[self._owner]]
        self._states, state_of = np.unique(keys, axis=0, return_inverse=True)
        checks.point_count("data", len(self._states))
        self._state_of = state_of.ravel()
        self._needs = {
            "T": np.bincount(self._state_of, self._quantity == "specific_heat") > 0,
            "h": np.bincount(self._state_of, self._is_slope) > 0,
        }
        # Rounding keeps a jittering field from scrambling the order of the temperatures.
        _, fields, temperatures = self._states.T
        self._order = np.lexsort((temperatures, np.round(fields / (fields.max() or 1.0), 2)))

    @property
    def precision(self) -> float:
        """The relative noise of the values."""
        return self.method.noise or self._tol

    def caveats(self, found: Thermal) -> Iterator[str]:
        """The method's warnings about these points. "auto" has none, since the weights hold its errors."""
        points = [(found.requests[index], point) for index, point in sorted(found.points.items())]
        return iter(()) if self.method.chooses else caveats(self.method, points)

    def __call__(
        self, model: SpinModel, weiss: float | None, wanted: Mask, near: Thermal | None, accuracy: Accuracy
    ) -> Thermal:
        ratios, shares = np.hstack([g_ratios(model, direction) for direction in self._directions])
        indices = self._order[np.isin(self._order, self._state_of[wanted[self._owner]])]
        conditions = [
            model.conditions(T, "B", B * ratios[int(grain)]) for grain, B, T in self._states.tolist()
        ]
        T, h, gap = np.transpose(conditions)
        found = Thermal()

        def evaluate(own_T: Real, own_h: Real, is_kept: bool) -> Real:
            """Solve the states at these T and h. A repeated call reuses the settings of the first."""
            moved = np.c_[own_T, own_h, gap[indices] + own_h - h[indices]]
            earlier = found.points or (near.points if near else {})
            same_mesh = accuracy.same_mesh or not is_kept
            requests = self._requests(
                model, indices, moved, earlier, accuracy._replace(same_mesh=same_mesh), weiss
            )
            with closing(
                run_points(self.method, requests, chains_along([list(requests)]), self._executor)
            ) as each:
                points = dict(each)
            if is_kept:
                found.points, found.requests = points, requests
            sums = np.reshape([points[index].sums[BULK] for index in indices], (-1, BULK_COUNT)).T
            sums[DENSITY] = 0.5 - sums[DENSITY]
            return sums

        sums, spreads = np.full((BULK_COUNT, T.size), np.nan), np.zeros((BULK_COUNT, T.size))
        if weiss is None:
            sums[:, indices] = evaluate(T[indices], h[indices], True)
        else:
            guess = np.nan_to_num(near.moments[indices]) if near else np.zeros(indices.size)
            sums[:, indices] = in_mean_field(
                evaluate, T[indices], h[indices], weiss, guess, any(self._needs["T"])
            )
        for index, point in found.points.items():
            spreads[:, index] = np.resize(point.uncertainties, BULK_COUNT)
        found.moments = sums[DENSITY]
        found.values, spread, found.of_free_spins = (
            self._observable(model, table, ratios[self._grain], shares[self._grain])
            for table in (
                sums,
                spreads,
                _of_free_spins(model, T, ratios[self._states[:, 0].astype(int)] * self._states[:, 1]),
            )
        )
        found.uncertainties = np.abs(spread)
        first_states = self._state_of[np.searchsorted(self._owner, np.arange(wanted.size))]
        found.methods = [
            found.points.get(index, Point()).method_used or self.method.name for index in first_states
        ]
        return found

    def _requests(
        self,
        model: SpinModel,
        indices: Index,
        conditions: Real,
        earlier: dict[int, Point],
        accuracy: Accuracy,
        weiss: float | None,
    ) -> dict[int, Request]:
        requests = {}
        for index, at in zip(indices.tolist(), conditions.tolist(), strict=True):
            warm = earlier[index].warm if index in earlier else {}
            derivatives = "T" if self._needs["T"][index] else ""
            if self._needs["h"][index] or weiss is not None:
                derivatives += "h"
            requests[index] = Request(
                model,
                Conditions(*at),
                self._kmesh,
                max(_LOOSER * self._tol, _LOOSE_TOL) if accuracy.is_loose else self._tol,
                warm,
                derivatives,
                refine=not (accuracy.same_mesh and warm),
                seed=self._seed,
                is_smooth=True,
                shortcuts=_SHORTCUTS._replace(is_sketch=accuracy.is_loose),
            )
        return requests

    def _observable(self, model: SpinModel, sums: Real, ratios: Real, shares: Real) -> Real:
        """The measured quantities, from the rows m, E, S, C and dm/dh of the states.

        A moment in laboratory units is multiplied by the g of its own direction.
        """
        moment, heat, slope = sums[[DENSITY, HEAT, SUSCEPTIBILITY]][:, self._state_of]
        moment = np.sign(self._B) * moment
        is_heat = self._quantity == "specific_heat"
        values = np.select(
            [is_heat, self._quantity == "magnetization", self._is_slope],
            [heat, moment, slope * ratios * [model.zeeman_energy(B)[1] for B in self._B * ratios]],
            moment / np.where(self._B == 0, 1.0, self._B),
        )
        has_g = np.array([part.units == LAB_UNITS[part.quantity] for part in self._parts])[self._part_of]
        values = values * shares * np.where(has_g[self._owner] & ~is_heat, ratios, 1.0)
        factors = np.array([in_units_of(model, part.quantity, part.units) for part in self._parts])
        return factors[self._part_of] * np.bincount(self._owner, values)


def _of_free_spins(model: SpinModel, T: Real, B: Real) -> Real:
    """The rows m, E, S, C and dm/dh of free spins with the model's g."""
    x = B * energy_per_field(model.units, model.g) / (2 * T)
    sums = np.zeros((BULK_COUNT, T.size))
    sums[DENSITY] = np.tanh(x) / 2
    sums[HEAT] = x**2 * (1 - np.tanh(x) ** 2)
    sums[SUSCEPTIBILITY] = (1 - np.tanh(x) ** 2) / (4 * T)
    return sums
