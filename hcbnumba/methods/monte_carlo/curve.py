"""One lattice in one field: runs on a grid of temperatures, joined into smooth curves.

E gets a single curve, from the energies and their fluctuations. C is its slope and S its integral from T =
infinity, so they obey the identities of thermodynamics, and C has far less noise than its fluctuations alone.
"""

import math
from collections import defaultdict
from typing import NamedTuple

import numpy as np

from ...base.arrays import Flags, Index, Real, Shape
from ...base.executors import Map
from ...interface.quantities import BULK_COUNT, DENSITY, ENERGY, ENTROPY, HEAT, SUSCEPTIBILITY
from ...lattice.network import Network
from ...lattice.symmetry import equivalent_sites
from . import simulation
from .breakups import suits_clusters
from .ising import WEAK_FIELD_IF_ISING, has_slow_walls
from .simulation import (
    ORDERED_ALONG_Z,
    SIGN,
    Bins,
    Simulation,
    Update,
    jackknife,
    simulate,
    sweeps_with_warm_up,
)
from .smoothing import Smoothed, Spline, smooth

#: Node j is at beta = sinh(j SPACING) / scale, so cold nodes are 7 % apart.
SPACING = 0.07
#: Every node within this distance of a wanted temperature gets a run.
_DENSE_WITHIN = 2
#: The curves are also evaluated at these distances from each wanted temperature, in nodes.
_NEARBY = np.arange(-_DENSE_WITHIN, _DENSE_WITHIN + 1)
#: The place of the wanted temperature itself among those distances.
CENTRE = _DENSE_WITHIN
#: Elsewhere the runs are this many nodes apart.
_SPARSE_STRIDE = 3
#: The runs go on for this many nodes beyond the coldest wanted temperature.
_NODES_BEYOND = 4
FIRST_SWEEPS = 1024
#: The first runs go from warm to cold in groups, so that a small sign can end them.
_RUNS_AT_ONCE = 8
#: A smaller mean sign ends the curve.
_LEAST_SIGN = 0.03
#: So does one within this many standard errors of zero.
_SIGN_ERRORS = 4.0
#: An event that was never seen may still have this expected count in all sweeps.
_UNSEEN = 3.0
#: Up to this h / T the loop algorithm has less noise than directed loops. Beyond it, clusters get pinned.
_WEAK_FIELD = 0.6
#: Four replicas with this many vertices take 0.15 GiB.
_MOST_INTERLEAVED_VERTICES = 1e6
#: The columns of ``_per_spin``.
_MEAN_SIGN, _N, _N_VARIANCE, _E, _E_VARIANCE, _SITES = range(6)


class Fitted(NamedTuple):
    """The smooth curves at the wanted points, as rows of ``quantities``.

    NaN marks a sign that is too small.
    """

    #: (rows, points, distances) the curves at each point and at its neighbouring temperatures
    nearby_values: Real
    nearby_variances: Real
    #: (rows, points, nodes) the part of each variance that more sweeps at a node would lower
    from_nodes: Real

    @property
    def values(self) -> Real:
        return self.nearby_values[..., CENTRE]

    @property
    def variances(self) -> Real:
        return self.nearby_variances[..., CENTRE]


class Curve:
    def __init__(
        self, network: Network, shape: Shape, h: float, beta: Real, seed: int, is_finite: bool
    ) -> None:
        self.network, self.shape, self.h = network, shape, h
        self.spins = math.prod(shape) * network.site_count
        self._beta = beta
        self._seed = seed
        self._scale = math.hypot(network.coupling_sum / 2, h / 2) or 1.0
        self._position = np.arcsinh(beta * self._scale) / SPACING
        # A given cluster may lack symmetries of the lattice.
        self._classes = np.arange(network.site_count) if is_finite else equivalent_sites(network)
        self._suits_clusters = suits_clusters(network, shape)
        self.runs: dict[int, list[Bins]] = defaultdict(list)
        self.ended_by_sign = False

    @property
    def first_nodes(self) -> list[int]:
        nodes = np.arange(1, int(self._position.max()) + _NODES_BEYOND + 2)
        is_near = np.abs(nodes[:, None] - self._position).min(axis=1) <= _DENSE_WITHIN
        return nodes[is_near | (nodes % _SPARSE_STRIDE == 0) | (nodes == nodes[-1])].tolist()

    def beta_of(self, position: Real) -> Real:
        return np.sinh(SPACING * position) / self._scale

    @property
    def work(self) -> float:
        return sum(run.sweeps * run.work for own in self.runs.values() for run in own)

    def first_work(self, sweeps: int) -> float:
        """An estimate of the work that ``start`` will take."""
        vertices = self._vertices(self.beta_of(np.array(self.first_nodes)))
        return float(sweeps_with_warm_up(sweeps) * vertices.sum())

    def tasks(self, node: int, sweeps: int, copies: int = 1) -> list[tuple[int, Simulation]]:
        beta = float(self.beta_of(np.array(node)))
        field = int(np.float64(self.h).view(np.uint64))
        seeds = [
            (self._seed, node, len(self.runs.get(node, ())) + copy, self.spins, field)
            for copy in range(copies)
        ]
        task = Simulation(
            self.network, self.shape, self.h, beta, sweeps, (), update=self._update(beta, sweeps)
        )
        return [(node, task._replace(seed=seed)) for seed in seeds]

    def _update(self, beta: float, sweeps: int) -> Update:
        weak = WEAK_FIELD_IF_ISING if has_slow_walls(self.network, beta) else _WEAK_FIELD
        if self._suits_clusters and beta * self.h <= weak:
            return Update.CLUSTERS
        # The replicas of a short run would hardly become independent.
        if sweeps >= FIRST_SWEEPS and self._vertices(np.array(beta)) <= _MOST_INTERLEAVED_VERTICES:
            return Update.INTERLEAVED_LOOPS
        return Update.DIRECTED_LOOPS

    def _vertices(self, beta: Real) -> Real:
        """An estimate of the vertices and spins that one sweep visits."""
        return self.spins * (1 + beta * (self.network.coupling_sum + self.h) / 2)

    def run(self, tasks: list[tuple[int, Simulation]], mapper: Map) -> None:
        for (node, _), bins in zip(tasks, mapper(simulate, [task for _, task in tasks]), strict=True):
            self.runs[node].append(bins)

    def start(self, sweeps: int, mapper: Map) -> None:
        nodes = self.first_nodes
        for first in range(0, len(nodes), _RUNS_AT_ONCE):
            group = nodes[first : first + _RUNS_AT_ONCE]
            self.run([task for node in group for task in self.tasks(node, sweeps)], mapper)
            signs = [jackknife(self.runs[node], lambda means: means[..., [SIGN]]) for node in group]
            lost = [sign < max(_LEAST_SIGN, _SIGN_ERRORS * variance**0.5) for sign, variance in signs]
            if np.any(lost):
                for node in group[int(np.argmax(lost)) :]:
                    del self.runs[node]
                self.ended_by_sign = True
                return

    @property
    def reached(self) -> Index:
        """For each point, whether it lies within the runs."""
        return np.asarray((self._position <= max(self.runs, default=0)) & (len(self.runs) > 1))

    def number_variances(self) -> dict[int, float]:
        """The variance of the number of magnons at each node, per spin."""
        return {node: jackknife(own, self._per_spin)[0][_N_VARIANCE] for node, own in self.runs.items()}

    @property
    def is_ordered_along_z(self) -> Flags:
        """For each point, whether the run at the nearest node is ordered along z."""
        nodes = np.array(list(self.runs))
        order = np.array([own[0].order_along_z for own in self.runs.values()])
        return np.asarray(order[np.abs(nodes[:, None] - self._position).argmin(axis=0)] > ORDERED_ALONG_Z)

    def _per_spin(self, means: Real) -> Real:
        ratios = means / means[..., [SIGN]]
        count = ratios[..., simulation.MAGNONS] if self.h else np.full(ratios.shape[:-1], self.spins / 2)
        count_variance = ratios[..., simulation.MAGNONS_SQUARED] - count * (
            2 * ratios[..., simulation.MAGNONS] - count
        )
        energy = ratios[..., simulation.ENERGY]
        members = self._classes[:, None] == np.unique(self._classes)
        on_sites = ratios[..., simulation.ON_SITES] @ (members / members.mean(axis=0))
        bulk = [
            means[..., SIGN] * self.spins,
            count,
            count_variance,
            energy,
            ratios[..., simulation.ENERGY_SQUARED] - energy**2,
        ]
        return np.concatenate([np.stack(bulk, axis=-1), on_sites], axis=-1) / self.spins

    def _data(self) -> tuple[Real, Real]:
        """The means and standard deviations (nodes, columns) of all runs, with T = infinity first."""
        step = self.network.coupling_sum + self.h or 1.0
        values, variances = np.swapaxes([jackknife(own, self._per_spin) for own in self.runs.values()], 0, 1)
        sweeps = np.array([sum(run.sweeps for run in own) for own in self.runs.values()])
        # When hot, hops are rare, and a pair of them changes the estimate of the energy by 2 T.
        jumps = np.maximum(step, 2 / self.beta_of(np.array(list(self.runs))))
        event_sizes = np.ones(values.shape)
        event_sizes[:, _E] = jumps
        event_sizes[:, _E_VARIANCE] = jumps**2
        deviations = np.sqrt(variances) + event_sizes * (_UNSEEN / (sweeps * self.spins))[:, None]
        hot = np.full(values.shape[1], 0.5)
        hot[[_N_VARIANCE, _E]] = (
            0.25,
            self.h / 2 - self.network.interactions.sum() / (4 * self.network.site_count),
        )
        exact = np.full(values.shape[1], 1e-8)
        exact[_E] *= step
        exact[_E_VARIANCE] = 1e3 * step**2  # a small cluster can hold a bond twice
        return np.vstack([hot, values]), np.vstack([exact, deviations])

    def fit(self) -> Fitted:
        nodes = np.array([0, *self.runs])
        shape = (BULK_COUNT + self.network.site_count, self._beta.size)
        nearby_values, nearby_variances = np.full((2, *shape, _NEARBY.size), np.nan)
        fitted = Fitted(nearby_values, nearby_variances, np.zeros((*shape, nodes.size - 1)))
        if not (reached := self.reached).any():
            return fitted
        position = np.clip(self._position[reached, None] + _NEARBY, 0, nodes.max()).ravel()
        beta = self.beta_of(position)[:, None]
        spline = Spline(nodes.max())
        values, deviations = self._data()
        at_nodes, at_points = spline.basis(nodes), spline.basis(position)

        def by_beta(where: Real) -> Real:
            return spline.basis(where, 1) / self._stretch(where)[:, None]

        def fill(row: int, columns: list[int], designs: list[Real], wanted: Real) -> None:
            if (key := tuple(columns)) not in curves:
                data = (table[:, columns].T.ravel() for table in (values, deviations))
                curves[key] = smooth(np.vstack(designs), *data)
            found = np.reshape(curves[key](wanted), (2, -1, _NEARBY.size))
            nearby_values[row, reached], nearby_variances[row, reached] = found
            central = wanted[CENTRE :: _NEARBY.size]
            parts = (central @ curves[key].influence).reshape(len(central), len(columns), -1)
            fitted.from_nodes[row, reached] = (parts**2).sum(axis=1)[:, 1:]

        curves: dict[tuple[int, ...], Smoothed] = {}
        of_energy = [_E, _E_VARIANCE], [at_nodes, -by_beta(nodes)]
        fill(ENERGY, *of_energy, at_points)
        fill(HEAT, *of_energy, -(beta**2) * by_beta(position))
        fill(ENTROPY, *of_energy, beta * at_points - self._integrals(spline, position))
        nearby_values[ENTROPY] += np.log(2)
        fill(DENSITY, [_N], [at_nodes], at_points)
        fill(SUSCEPTIBILITY, [_N_VARIANCE], [at_nodes], beta * at_points)
        for site, kind in enumerate(np.unique(self._classes, return_inverse=True)[1]):
            fill(BULK_COUNT + site, [_SITES + kind if self._classes.any() else _N], [at_nodes], at_points)
        return fitted

    def _stretch(self, position: Real) -> Real:
        """d beta / d position"""
        return SPACING * np.cosh(SPACING * position) / self._scale

    def _integrals(self, spline: Spline, position: Real) -> Real:
        """The integrals from 0 to beta of the basis functions, (points, coefficients), by Gauss's rule."""
        nodes, weights = np.polynomial.legendre.leggauss(4)

        def between(start: Real, stop: Real) -> Real:
            where = start[:, None] + np.outer(stop - start, nodes + 1) / 2
            return np.einsum(
                "pg,pgc->pc", np.outer(stop - start, weights / 2) * self._stretch(where), spline.basis(where)
            )

        knots = np.arange(spline.last + 1.0)
        whole = between(np.r_[0.0, knots[:-1]], knots).cumsum(axis=0)
        return whole[position.astype(int)] + between(np.floor(position), position)
