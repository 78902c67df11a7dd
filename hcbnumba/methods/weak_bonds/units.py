"""The thermodynamics of each unit by itself, in whatever fields the mean field asks for."""

from collections.abc import Sequence

import numpy as np

from ...base.arrays import Real
from ...base.executors import Map
from ...interface.point import Point, Request
from ...interface.quantities import BULK, DENSITY, Estimate
from ...lattice.network import Network
from ...model import Conditions
from ..best_of import Candidates, best_points, direct_methods
from ..common.mean_field import WARMER
from ..matrix_product import MATRIX_PRODUCT
from ..monte_carlo import MONTE_CARLO
from .hierarchy import Hierarchy, model_of

#: With a larger ratio of weak to strong bonds, Monte Carlo is better spent on the crystal than on one plane.
_MONTE_CARLO_OF_PLANES = 0.01


class UnitSolver:
    """Solves the units in given fields. It remembers every point, and equal units share their points."""

    def __init__(self, hierarchy: Hierarchy, requests: Sequence[Request], mapper: Map) -> None:
        self._hierarchy = hierarchy
        self._requests = requests
        self._known: dict[tuple[Network, float, float], Point] = {}
        self.mapper = mapper
        self.T = np.array([request.at.T for request in requests])
        self.is_smooth = requests[0].is_smooth
        self.refines = any(request.refine for request in requests)

    def _methods(self, unit: Network) -> Candidates:
        if unit.dim == 1:
            return [(MATRIX_PRODUCT, True)]
        methods = direct_methods(model_of(unit), self._requests[0].shortcuts.skips_slow_routes)
        if self._hierarchy.ratio <= _MONTE_CARLO_OF_PLANES:
            return methods
        return [entry for entry in methods if entry[0] is not MONTE_CARLO]

    def _request(self, number: int, point: int, T: float, h: float) -> Request:
        request = self._requests[point]
        model = model_of(self._hierarchy.units[number].network)
        warms = request.warm.get("units", ())
        warm = warms[number] if len(warms) == len(self._hierarchy.units) else {}
        return request._replace(
            model=model,
            at=Conditions(T, h, h + model.band_minimum.energy),
            warm=warm,
            refine=request.refine or not warm,
            derivatives="".join(sorted({*request.derivatives, *("h" if h else "")})),
        )

    def solve(self, number: int, fields: Real, warmth: Real) -> list[list[Point]]:
        """Solve the unit ``number`` in the fields (n, points) >= 0, at n multiples of T, in one call."""
        unit = self._hierarchy.units[number].network
        rows = zip(np.outer(warmth, self.T).tolist(), fields.tolist(), strict=True)
        keys = [[(unit, T, h) for T, h in zip(*row, strict=True)] for row in rows]
        missing = {key: point for row in keys for point, key in enumerate(row) if key not in self._known}
        if missing:
            requests = [self._request(number, point, *key[1:]) for key, point in missing.items()]
            found = dict(best_points(self._methods(unit), dict(enumerate(requests)), self.mapper))
            self._known |= {key: found[index] for index, key in enumerate(missing)}
        return [[self._known[key] for key in row] for row in keys]

    def _pairs(self, number: int, fields: Real) -> list[list[Point]]:
        """The points at T and at a slightly higher T. Without a mean field, the first serve for both."""
        if not (fields.any() and self._hierarchy.weak.interactions.any()):
            return 2 * self.solve(number, fields[None], np.ones(1))
        return self.solve(number, np.array([fields, fields]), np.array([1, 1 + WARMER]))

    def points(self, fields: Real) -> list[list[Point]]:
        """The points of each unit, in its own row of the fields (units, points)."""
        return [self._pairs(number, own)[0] for number, own in enumerate(fields)]

    def estimate(self, number: int, fields: Real) -> Estimate:
        points = self._pairs(number, fields)[0]
        return Estimate(
            np.transpose([one.sums for one in points]), np.transpose([one.uncertainties for one in points])
        )

    def densities(self, fields: Real) -> Real:
        return np.array([[one.density for one in own] for own in self.points(fields)])

    def sums(self, fields: Real) -> Real:
        """The rows m, E, S, C and chi of each unit, as ``mean_field.Units`` needs them."""
        sums = np.array([self.estimate(number, own).values[BULK] for number, own in enumerate(fields)])
        sums[:, DENSITY] = 0.5 - sums[:, DENSITY]
        return sums

    def warmer_moments(self, fields: Real) -> Real:
        warmer = [self._pairs(number, own)[1] for number, own in enumerate(fields)]
        return 0.5 - np.array([[one.density for one in own] for own in warmer])
