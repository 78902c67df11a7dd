"""Solves a chain in a few nearby fields, with a bond dimension that grows until ``tol`` is met."""

from typing import Any, NamedTuple

import numpy as np

from ...base.arrays import Real
from ...interface.quantities import (
    DENSITY,
    ENTROPY,
    HEAT,
    SUSCEPTIBILITY,
    Estimate,
    scales,
)
from ...lattice.network import Network
from .blocks import Blocks, blocks_of
from .cooling import Cooling, RunSettings, cool, node_betas
from .nearby_fields import measured_fields
from .uncertainty import bundle_error, field_interpolation_error, is_bundle, uncertainties

DEFAULT_TOL = 0.02
#: A smaller tol allows no more work.
FINEST_TOL = 1e-5
#: The bond dimension of each level. Half as much again costs about 2.5 times as much.
STATES = (16, 24, 36, 54, 80, 120, 180, 270, 400, 600)
#: The spacing of the nodes on the first level, in ln beta. Its error is about 3e-4.
_SPACING = 0.2
#: The longest step of imaginary time on the first level. Its error is about the same.
_LONGEST_STEP = 0.42
#: Each further level multiplies both by this.
_FINER = 0.95
#: A run drops the weights below this fraction of what the run before it had to drop.
_CUTOFF_SHARE = 1e-4
#: The limits of that cutoff.
_CUTOFFS = (1e-14, 1e-9)
#: The limit of work of one run at the default tol, about ten seconds of a core. It grows like 1 / sqrt(tol).
WORK = 1.2e9
#: Small matrices make the time of an update grow with only this power of the states.
_POWER = 2.2
#: An uncertainty below tol times these is good enough however small the value, for a largest coupling of 1.
_ABSOLUTE = {DENSITY: 1e-5, ENTROPY: 5e-3, HEAT: 5e-3, SUSCEPTIBILITY: 5e-3}
#: n is wanted to tol times this, however large it is. It fixes the couplings, and comes cheaply.
_OF_DENSITY = 0.035
#: The uncertainty of C or chi falls by at most this factor with each level.
_BEST_GAIN = 3.5
#: A run is judged by its distance from the one before, which must not be too poor.
_LONGEST_JUMP = 2
#: Once tol times this is below 1, the steps shrink with tol too.
_STEPS_SUFFICE = 200
UNKNOWN = 1e30


class FieldRange(NamedTuple):
    """Points (n,) that share a run in the field ``anchor``, in units of the largest coupling."""

    anchor: float
    T: Real
    h: Real


def climb(
    network: Network, window: FieldRange, tol: float, judged: list[int], settings: RunSettings | None
) -> tuple[Estimate, RunSettings]:
    """The best estimate for these points, and the settings of its run.

    If ``settings`` are given, only that run is made, and there is no uncertainty.
    """
    tol = max(tol, FINEST_TOL)
    blocks = blocks_of(network)
    fields, shares = measured_fields(window.h, 1 / window.T.min())
    speed = max(network.coupling_sum / 2, 1.0)
    scale = float(np.hypot(speed, window.anchor / 2))
    beta = 1 / window.T

    def run(settings: RunSettings) -> list[Cooling]:
        return cool(blocks, network.site_count, window.anchor, fields, beta, scale, settings)

    def at_points(each: Any) -> Real:
        return np.einsum("pf,frp->rp", shares, each)

    if settings is not None:
        values = at_points([one.at(beta) for one in run(settings)])
        return Estimate(values, np.zeros_like(values)), settings
    of_levels = [_run_settings(level, tol, speed) for level in range(len(STATES))]
    works = [_work(blocks, node_betas(scale, one.spacing, beta.max()), one) for one in of_levels]
    last = max(1, int(np.searchsorted(works, WORK * max(DEFAULT_TOL / tol, 1.0) ** 0.5)) - 1)
    level = 1
    best = run(of_levels[0])
    while True:
        cutoff = _CUTOFF_SHARE * best[0].dropped_at(beta.max()) * min(tol / DEFAULT_TOL, 1.0)
        settings = of_levels[level]._replace(cutoff=float(np.clip(cutoff, *_CUTOFFS)))
        rough, best = best, run(settings)
        each = np.array([one.at(beta) for one in best])
        widths = [uncertainties(*pair, beta, speed**0.5) for pair in zip(rough, best, strict=True)]
        if is_bundle(network):
            widths = [own + bundle_error(one, beta) for own, one in zip(widths, best, strict=True)]
        estimate = Estimate(
            at_points(each), np.einsum("pf,frp->rp", np.abs(shares), np.minimum(widths, UNKNOWN))
        )
        if fields.size < np.unique(window.h).size:
            estimate.uncertainties[:] += field_interpolation_error(each)
        wanted = _levels_wanted(estimate, window.T, tol, judged, last - level)
        if level == last or not wanted:
            return estimate, settings
        level = min(level + min(wanted, _LONGEST_JUMP), last)


def _run_settings(level: int, tol: float, speed: float) -> RunSettings:
    fineness = _FINER**level * min(_STEPS_SUFFICE * tol, 1.0) ** 0.2
    return RunSettings(STATES[level], _SPACING * fineness, _LONGEST_STEP * fineness / speed**0.5, _CUTOFFS[1])


def strict_aims(values: Real, T: Real) -> Real:
    """Like ``quantities.aims``, with the tighter floors that this method can afford."""
    sizes = scales(values, T)
    for row, size in _ABSOLUTE.items():
        sizes[row] += size
    sizes[DENSITY] = np.minimum(sizes[DENSITY] + _ABSOLUTE[ENTROPY] * 0.1, _OF_DENSITY)
    return sizes


def _levels_wanted(estimate: Estimate, T: Real, tol: float, judged: list[int], levels_left: int) -> int:
    """By how many levels the bond dimension must at least grow to meet ``tol``.

    A point whose C is out of reach even on the last level counts only with its density.
    """
    values, widths = estimate
    excess = np.where(widths < UNKNOWN / 10, widths / (tol * strict_aims(values, T)), 0.0)
    is_lost = widths[HEAT] > np.abs(values[HEAT]) * _BEST_GAIN ** (levels_left - 2) + tol * _ABSOLUTE[HEAT]
    worst = np.where(is_lost, excess[DENSITY], excess[judged].max(axis=0)).max()
    return int(np.ceil(np.log(max(worst, 1.0)) / np.log(_BEST_GAIN)))


def _work(blocks: Blocks, betas: Real, settings: RunSettings) -> float:
    steps = np.ceil(np.diff(betas) / 4 / settings.longest_step)
    return float((4 * steps + 1).sum() / 2 * blocks.work * settings.states**_POWER * 2 / len(blocks.sites))
