"""One run through all temperatures, and the thermodynamics between those at which it measured."""

from functools import cache, partial
from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev

from ...base.arrays import Real
from ...interface import quantities
from . import measure
from .blocks import Blocks
from .chain import Chain
from .nearby_fields import measured_fields

#: The nodes that an interpolating polynomial goes through.
_STENCIL = 10
#: Those among them that are colder than its interval.
_COLDER_NODES = 3
#: The range of precisions for the fixed points of the transfer matrix, which need be no better than the
#: state.
_PRECISIONS = (1e-10, 1e-6)


class RunSettings(NamedTuple):
    states: int
    spacing: float  #: of the nodes, in ln beta when cold
    longest_step: float  #: of imaginary time, times the largest coupling
    cutoff: float  #: the smallest weight that a state is kept for


class Cooling(NamedTuple):
    """The measurements of one run, at nodes j that lie at beta = sinh(j spacing) / scale."""

    scale: float
    settings: RunSettings
    table: Real  #: (nodes, rows of ``measure``)
    dropped: Real  #: (nodes,) the largest weight that truncation dropped on the way from the node before

    @property
    def betas(self) -> Real:
        return np.sinh(self.settings.spacing * np.arange(len(self.table))) / self.scale

    def steps(self, beta: Real) -> Real:
        """The approximate step of imaginary time with which the run reached each beta."""
        return np.minimum(
            self.settings.spacing * np.hypot(beta, 1 / self.scale) / 4, self.settings.longest_step
        )

    def dropped_at(self, beta: Real) -> Real:
        return np.exp(np.interp(beta, self.betas, np.log(self.dropped + 1e-18)))

    def interpolation_error(self, beta: Real) -> Real:
        return np.abs(self.at(beta) - self.at(beta, _STENCIL - 1))

    def at(self, beta: Real, stencil: int = _STENCIL) -> Real:
        """The rows of ``quantities`` at these betas. S is ln 2 + int beta dE, and C is -beta^2 dE/dbeta."""
        interpolated = partial(_interpolated, stencil)
        position = np.arcsinh(beta * self.scale) / self.settings.spacing
        nodes = self.betas
        slopes = self.settings.spacing * np.sqrt(nodes**2 + self.scale**-2)
        # Far from its end, the energy would leave an error that is large against a small entropy.
        energy = self.table[:, measure.ENERGY] - self.table[-1, measure.ENERGY]
        integrand = energy * slopes
        cells = np.arange(len(nodes) - 1)
        below = np.minimum(position.astype(int), cells[-1])
        integral = np.r_[0.0, interpolated(integrand, cells, cells + 1.0, -1).cumsum()][below]
        integral += interpolated(integrand, below, position, -1)
        values = interpolated(self.table, below, position, 0).T
        sums = np.empty((quantities.BULK_COUNT + len(values[measure.ON_SITES]), beta.size))
        sums[quantities.DENSITY] = values[measure.DENSITY]
        sums[quantities.ENERGY] = values[measure.ENERGY]
        sums[quantities.ENTROPY] = np.log(2) + beta * interpolated(energy, below, position, 0) - integral
        # Two stencils are blended, so that C is continuous at the nodes.
        part = position - below
        change = (1 - part) * interpolated(energy, below, position, 1)
        change += part * interpolated(energy, np.minimum(below + 1, cells[-1]), position, 1)
        sums[quantities.HEAT] = (
            -(beta**2) * change / (self.settings.spacing * np.sqrt(beta**2 + self.scale**-2))
        )
        sums[quantities.SUSCEPTIBILITY] = beta * values[measure.VARIANCE]
        sums[quantities.ON_SITES] = values[measure.ON_SITES]
        return sums


@cache
def _lagrange(stencil: int, derivative: int) -> Real:
    """Chebyshev coefficients (degree + 1, nodes) of the derivatives of Lagrange's polynomials."""
    basis = np.linalg.inv(chebyshev.chebvander(np.linspace(-1, 1, stencil), stencil - 1))
    width = (stencil - 1) / 2
    return (
        chebyshev.chebint(basis, scl=width)
        if derivative < 0
        else chebyshev.chebder(basis, derivative, 1 / width)
    )


def _interpolated(stencil: int, table: Real, cell: Real, position: Real, derivative: int) -> Real:
    """Interpolate a table with the polynomial of each ``cell``.

    The derivative -1 is the integral from the start of the cell.
    """
    first = np.clip(cell + 1 + _COLDER_NODES - stencil, 0, len(table) - stencil)

    def weights(where: Real) -> Real:
        return chebyshev.chebval(2 * (where - first) / (stencil - 1) - 1, _lagrange(stencil, derivative)).T

    shares = weights(position) - weights(cell) if derivative < 0 else weights(position)
    return np.einsum("pj,pj...->p...", shares, table[first[:, None] + np.arange(stencil)])


def node_betas(scale: float, spacing: float, coldest: float) -> Real:
    count = max(_STENCIL, int(np.arcsinh(coldest * scale) / spacing) + 2 + _COLDER_NODES)
    return np.sinh(spacing * np.arange(count)) / scale


def cool(
    blocks: Blocks, sites: int, h: float, fields: Real, wanted: Real, scale: float, settings: RunSettings
) -> list[Cooling]:
    """Cool in the field h through the ``wanted`` betas, and measure in each of the nearby ``fields``."""
    chain = Chain(blocks, h, settings.states, settings.cutoff)
    rows, dropped = [], []
    warmest_node = int(np.arcsinh(wanted.min() * scale) / settings.spacing) + 1 + _COLDER_NODES - _STENCIL
    for node, beta in enumerate(node_betas(scale, settings.spacing, wanted.max())):
        dropped.append(chain.cool_to(beta, settings.longest_step) if beta else 0.0)
        precision = float(np.clip(dropped[-1], *_PRECISIONS))
        # Warmer nodes serve only the integral for S, and vary slowly with the field.
        own, shares = measured_fields(fields, beta) if node < warmest_node else (fields, np.eye(fields.size))
        rows.append(shares @ [measure.measure(chain, field, sites, precision) for field in own])
    return [Cooling(scale, settings, table, np.array(dropped)) for table in np.swapaxes(rows, 0, 1)]
