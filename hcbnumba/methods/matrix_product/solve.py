"""``solve(method="matrix-product")``: the bond dimension grows until two runs agree or work runs out."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ...base.arrays import Complex
from ...base.executors import Map, side_by_side
from ...base.numerics import FWHM_PER_SIGMA
from ...base.progress import progress_bar
from ...interface.line_spectra import warn_about
from ...interface.spectra import Solved, SpectraRequest
from ...lattice.network import Network
from ..common import molecule_lines
from ..common.cold_limit import point_for_spectrum
from ..common.time_series import (
    MOST_TIMES,
    TRUNCATION,
    coupling_scale,
    has_spin_symmetry,
    needed_times,
    scaled_parts,
    working_temperature,
)
from .blocks import blocks_of
from .dynamics import LAYERS, Disturbance, cooled_chain, follow, reach
from .lines import GREATER, LESSER, LONGITUDINAL, ChainLines, Tables
from .points import matrix_product_points

#: These two are the same as for "clusters".
DEFAULT_TOL = 0.05
_QUICK_TOL = 0.1
#: The bond dimension of each level, and the smallest weight for which it keeps a state.
_LEVELS = ((22, 4e-7), (36, 1e-7), (60, 2e-8), (100, 4e-9), (160, 1e-9), (260, 2e-10))
#: The limit of one level at the default tol, about forty seconds of a core. It grows like 1 / tol^2.
WORK = 3e9
#: The first two levels may take this many times as much.
_FIRST_LEVELS_WORK = 4.0
#: A tol that is smaller than the default by more than this factor allows no more work.
_MOST_EFFORT = 10.0
#: The matrices are small, so the time of an update grows with only this power of the bond dimension.
_WORK_POWER = 2.2
#: The same for the size of the blocks.
_BLOCK_POWER = 0.75
#: The energies that the time step covers to either side: a multiple of the sum of the couplings, plus one of
#: the largest coupling.
_BANDWIDTHS = (1.25, 1.5)
#: A step is split until it is shorter than this times sigma^(1/4). No line then shifts by sigma / 50.
_LONGEST_SPLIT = 1.9
#: Where a warmer temperature stands in, the first level takes this multiple of it.
_FIRST_WARMTH = 2.0
#: Each further level multiplies it by this.
_COOLING_PER_LEVEL = 0.6


class _Plan(NamedTuple):
    step: float
    splits: int
    level: int


def _charges(network: Network, h: float) -> list[int]:
    """The operators whose correlations are needed. Without a field or D, b and b+ have the same ones."""
    if has_spin_symmetry(network, h):
        return [1]
    return [1, 0, -1] if h or network.hoppings.imag.any() else [1, 0]


def _work(network: Network, h: float, plan: _Plan, times: int) -> float:
    blocks = blocks_of(network, may_rotate=False)
    updates = len(LAYERS) * plan.splits * reach(network, blocks, plan.step * np.arange(times)).sum()
    each = 2 * (blocks.work / len(blocks.sites)) ** _BLOCK_POWER * _LEVELS[plan.level][0] ** _WORK_POWER
    return float(updates * each * network.site_count * len(_charges(network, h)))


def _table(
    network: Network, T: float, h: float, plan: _Plan, times: int, mapper: Map, report: Callable[[], object]
) -> Complex:
    cooled = cooled_chain(network, T, h, *_LEVELS[plan.level])
    sites = network.site_count
    tasks = [
        Disturbance(cooled, network, site, charge, plan.step, plan.splits, times)
        for charge in _charges(network, h)
        for site in range(sites)
    ]
    found = []
    for own in side_by_side(mapper)(follow, tasks):
        found.append(own)
        report()
    cells = max(map(len, found))
    table = np.zeros((3, cells, times, sites, sites), complex)
    for task, own in zip(tasks, found, strict=True):
        row, margin = {1: GREATER, -1: LESSER, 0: LONGITUDINAL}[task.charge], (cells - len(own)) // 2
        table[row, margin : cells - margin, ..., task.site] = own.conj() if task.charge < 0 else own
    if -1 not in _charges(network, h):
        table[LESSER] = table[GREATER].conj()
    if 0 not in _charges(network, h):
        table[LONGITUDINAL] = table[GREATER] / 2
    return table


def solve_chains(request: SpectraRequest) -> Solved:
    model, at = request.model, request.at
    resolution = request.options["resolution"]
    tol = request.options.get("tol", _QUICK_TOL if request.prefers_speed else DEFAULT_TOL)
    unit = coupling_scale(model, at)
    parts = scaled_parts(model, at)
    if large := [
        part.sites.size for part in parts if not (part.network.dim or molecule_lines.is_molecule(part))
    ]:
        most = molecule_lines.MOST_SPINS_WITH_LINES
        raise ValueError(
            f'method="matrix-product" has the spectra of molecules of at most {most} spins, '
            f'and this model has one of {large[0]}; use method="clusters"'
        )
    chains = {number: part.network for number, part in enumerate(parts) if part.network.dim}
    step = np.pi / (_BANDWIDTHS[0] * model.coupling_sum / unit + _BANDWIDTHS[1])
    longest = _LONGEST_SPLIT * (resolution / unit / FWHM_PER_SIGMA) ** 0.25
    splits = max(1, round(step / longest))
    step = min(step, splits * longest)
    like = request.earlier if isinstance(request.earlier, ChainLines) and request.earlier.plan else None
    plans = [like.plan] if like else [_Plan(step, splits, level) for level in range(len(_LEVELS))]
    times = needed_times(resolution / unit, plans[0].step)
    allowed = WORK * np.clip(DEFAULT_TOL / tol, 0.5, _MOST_EFFORT) ** 2
    # Beyond the most times, the work is extrapolated with their square.
    counted = min(times, MOST_TIMES)
    works = [
        sum(_work(own, at.h, plan, counted) for own in set(chains.values())) * (times / counted) ** 2
        for plan in plans
    ]
    if not like and works[1] > _FIRST_LEVELS_WORK * allowed:
        coarser = 1.1 * resolution * (works[1] / _FIRST_LEVELS_WORK / allowed) ** 0.5
        raise ValueError(
            f'resolution={resolution:g} is beyond the limit of work of method="matrix-product" for this '
            f"model; resolution={coarser:.3g} would fit"
        )
    tables: Tables = {}
    with progress_bar(request.progress, "solve", "run") as bar:
        for plan in plans[: max(2, int(np.searchsorted(works, allowed)))]:
            T = max(
                at.T,
                working_temperature(at._replace(T=0.0), resolution)
                * _FIRST_WARMTH
                * _COOLING_PER_LEVEL**plan.level,
            )
            found = {
                own: _table(own, T / unit, at.h / unit, plan, times, request.mapper, bar.update)
                for own in set(chains.values())
            }
            rough, tables = tables, {number: found[own] for number, own in chains.items()}
            rough = rough or (like.rough if like else tables)
            lines = ChainLines(
                model,
                at,
                resolution,
                plan.step,
                tables,
                rough,
                _LEVELS[plan.level][0],
                plan,
                is_balanced=True,
            )
            if not chains or (plan.level and not like and lines.meets(tol)):
                break
    if not request.needs_point:
        solved = Solved(lines)
    elif chains:
        point = point_for_spectrum(matrix_product_points, model, at, resolution, request.mapper)
        solved = lines.solved(point, TRUNCATION, tol=tol)
    else:
        solved = lines.solved(
            molecule_lines.point_of_molecules(model, at), molecule_lines.GRID_ERROR, tol=tol
        )
    if not like:
        warn_about(solved, tol, "matrix-product", "with the most states")
    return solved
