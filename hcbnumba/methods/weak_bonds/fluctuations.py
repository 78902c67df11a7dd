"""The strength of the units' thermal fluctuations, which the weak bonds couple in second order.

Let G(k) = <b_k(beta / 2) b+_k> of a unit, or the same for n. The second order then adds about

    beta^2 (sum of squared couplings / 2) mean_k tr G(k)^2 / sites,

to ln Z per spin, or half of that for n. This is exact when hot, and also for a unit with a gap.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ...base.arrays import Complex, Real
from ...base.blas import serial_blas
from ...base.executors import Map, side_by_side
from ...base.threads import interruptible
from ...lattice.network import Network, eigenvalues
from ..common.ordering import squared_correlations
from ..common.time_series import has_spin_symmetry
from ..matrix_product.response import WARMEST, Octaves, on_momenta, symmetrised
from .hierarchy import ACROSS, ALONG, Hierarchy

#: The bond dimension of a chain, which is as small as an error bar allows.
_STATES = 24
#: The limit of ``Octaves.truncation``. Colder correlations are extrapolated with a power of T.
_MOST_TRUNCATION = 0.24
#: Truncation lowers that power, so it is raised by this.
_STEEPER = 0.1
#: A correlation at beta / 2 below this fraction of that at equal times is lost in the truncation.
_BEHIND_A_GAP = 1e-3
#: Thermal fluctuations delay order. At these values of that share, chi counts with these factors.
_DELAY_OF_ORDER = (0.0, 0.2), (1.0, 0.8)
#: Fields within this many T share one chain.
_SAME_FIELD = 0.7
#: Where the fluctuations at the ordering temperature are looked for, as shares of beta.
_WARMER_SHARES = np.geomspace(1e-4, 1.0, 81)[:, None]
#: The number of real components of each channel, over two.
_SHARES = {ACROSS: 1.0, ALONG: 0.5}


class Fluctuations(NamedTuple):
    """The size of the second order, and how near the crystal is to ordering.

    Each field has shape (points,).
    """

    second_order: Real  #: of ln Z per spin; where the crystal is ordered, as it was at the transition
    T: Real  #: at which that holds
    nearness: Real  #: a bound on coupling times susceptibility, which the perturbation needs below 1
    along_z: Real  #: the part of that which is about Sz, if it exceeds that across the field; else 0


class _Curve(NamedTuple):
    """The fluctuations in one channel of one chain, at rising inverse temperatures."""

    betas: Real
    peaks: Real  #: a bound on the static susceptibility at any k
    squares: Real  #: mean_k tr G^2 / sites

    def at(self, beta: Real, rows: str) -> Real:
        power = 1.0 if rows == "peaks" else 0.0  # when hot
        logarithms = np.log(getattr(self, rows) + 1e-100)
        position, known = np.log(beta), np.log(self.betas)
        # The second form is the right one in a gap, and the larger one only there.
        between = np.maximum(np.interp(position, known, logarithms), np.interp(beta, self.betas, logarithms))
        slope = (logarithms[-1] - logarithms[-2]) / (known[-1] - known[-2])
        slope += _STEEPER * min(abs(slope), 1.0)
        beyond = slope * np.maximum(position - known[-1], 0.0) + power * np.minimum(position - known[0], 0.0)
        return np.exp(np.minimum(between + beyond, 50.0))


def _largest(table: Complex) -> float:
    return max(float(eigenvalues(on_momenta(table, 4 * len(table) + 28)).max()), 1e-30)


def _march(chain: Octaves, channel: int, betas: list[float], coupling: float) -> _Curve | None:
    """Cool a chain until the crystal orders or a gap opens. None means that ``betas`` start beyond that."""
    rows: list[tuple[float, float, float]] = []
    for beta in betas:
        overlap = chain.overlap(beta)
        middle = overlap.correlation(channel)
        at_ends = _largest(symmetrised(overlap.correlation(channel, is_equal_time=True), channel))
        share = min(_largest(middle) / at_ends, 1 - 1e-9)
        is_early = len(rows) < 2
        if share < _BEHIND_A_GAP and not is_early:
            break
        # ln G is convex in tau, so an exponential between the ends and the middle lies above it.
        peak = beta * at_ends * (share - 1) / np.log(share) * np.interp(share, *_DELAY_OF_ORDER)
        if is_early and betas[0] > WARMEST and (share < _BEHIND_A_GAP or (not rows and coupling * peak > 1)):
            return None
        rows.append((beta, peak, float((np.abs(middle) ** 2).sum()) / middle.shape[-1]))
        if coupling * peak > 1 and not is_early:
            break
    return _Curve(*np.transpose(rows))


class _Task(NamedTuple):
    """One chain to cool in one field, in units of its largest coupling."""

    chain: Network
    h: float
    warmest: float  #: beta, as a power of two
    coldest: float
    couplings: tuple[float, float]  #: by channel


@lru_cache(maxsize=256)
@interruptible
def _curves(task: _Task) -> dict[int, _Curve]:
    chain = Octaves(task.chain, task.h, _STATES, (0.5,))
    betas = [WARMEST, 2 * WARMEST]
    curves: dict[int, _Curve] = {}
    with serial_blas():
        while betas[-1] < task.coldest and chain.truncation(2 * betas[-1]) < _MOST_TRUNCATION:
            betas.append(2 * betas[-1])
        wanted = [beta for beta in betas if beta >= min(task.warmest, betas[-2])]
        for channel in (ACROSS, ALONG):
            coupling = task.couplings[channel]
            if channel == ALONG and has_spin_symmetry(task.chain, task.h):
                across = curves[ACROSS]
                curves[ALONG] = across._replace(peaks=across.peaks / 2, squares=across.squares / 4)
            else:
                curve = _march(chain, channel, wanted, coupling) or _march(chain, channel, betas, coupling)
                assert curve is not None
                curves[channel] = curve
    return curves


def _anchors(T: Real, h: Real) -> Real:
    """For each point, a nearby field that it shares with other points, so that few runs are needed."""
    anchors = np.full(T.size, np.nan)
    # Cold points have the least room, and choose first.
    for point in np.lexsort((h, np.floor(np.log2(T)))):
        if np.isnan(anchors[point]):
            near = np.isnan(anchors) & (np.abs(h - h[point]) <= 2 * _SAME_FIELD * T[point])
            middle = (h[near].min() + h[near].max()) / 2 if h[point] else 0.0
            anchor = np.clip(middle, h[point] - _SAME_FIELD * T[point], h[point] + _SAME_FIELD * T[point])
            anchors[np.isnan(anchors) & (np.abs(h - anchor) <= 1.001 * _SAME_FIELD * T)] = anchor
    return anchors


def _of_chain(hierarchy: Hierarchy, unit: Network, T: Real, h: Real, mapper: Map) -> Real:
    """The rows of ``Fluctuations``, as if the crystal had only this chain."""
    scale = unit.largest_coupling
    chain = Network(unit.site_count, unit.ends, unit.offsets, unit.couplings / scale)
    couplings = hierarchy.coupling_sum(ALONG) / scale, hierarchy.coupling_sum(ACROSS) / scale
    squares = {one: share * hierarchy.squared_couplings[one] / scale**2 for one, share in _SHARES.items()}
    anchors = _anchors(T, h)
    groups = [np.flatnonzero(anchors == anchor) for anchor in np.unique(anchors)]
    tasks = [
        _Task(
            chain,
            float(anchors[own[0]]) / scale,
            2.0 ** np.floor(np.log2(scale / T[own].max())),
            2.0 ** np.ceil(np.log2(scale / T[own].min())),
            couplings,
        )
        for own in groups
    ]
    found = np.empty((len(Fluctuations._fields), T.size))
    for own, curves in zip(groups, side_by_side(mapper)(_curves, tasks), strict=True):
        betas = _WARMER_SHARES * scale / T[own]
        nearness = np.array([couplings[one] * curves[one].at(betas, "peaks") for one in (ALONG, ACROSS)])
        nearness = np.maximum.accumulate(nearness, axis=1)
        second = (
            betas**2
            / 2
            * np.sum([squares[one] * curves[one].at(betas, "squares") for one in squares], axis=0)
        )
        # The coldest of them that is still disordered.
        last = np.maximum((nearness.max(axis=0) < 1).sum(axis=0) - 1, 0), np.arange(own.size)
        # A gap that the field closes changes them the fastest.
        growth = np.exp(np.abs(h - anchors)[own] * betas[last] / scale)
        along_z = np.where(nearness[0][last] > 1.01 * nearness[1][last], nearness[0, -1], 0.0)
        found[:, own] = second[last] * growth, scale / betas[last], nearness[:, -1].max(axis=0), along_z
    return found


def _of_plane(hierarchy: Hierarchy, unit: Network, T: Real, density: Real) -> Real:
    """The rows of ``Fluctuations`` for a plane.

    Its correlations grow so fast that the weak bonds soon gain all the energy they can, which is still
    little.
    """
    across, along = squared_correlations(unit, T)
    second = 4 * across * hierarchy.squared_couplings[ACROSS] + along * hierarchy.squared_couplings[ALONG] / 2
    strongest = max(2 * hierarchy.coupling_sum(ACROSS), hierarchy.coupling_sum(ALONG))
    # Each bond has at most a quarter of its coupling, and the polarised state gains nothing.
    fully_ordered = strongest / 8 * np.minimum(4 * np.nan_to_num(density, nan=0.5), 1.0)
    return np.array([np.minimum(second / 2 / T**2, fully_ordered / T), T, 0 * T, 0 * T])


def fluctuations(
    hierarchy: Hierarchy, unit: Network, T: Real, h: Real, density: Real, mapper: Map
) -> Fluctuations:
    """The fluctuations of one unit, which has this ``density`` in the field h >= 0."""
    if unit.dim == 1:
        return Fluctuations(*_of_chain(hierarchy, unit, T, h, mapper))
    return Fluctuations(*_of_plane(hierarchy, unit, T, density))
