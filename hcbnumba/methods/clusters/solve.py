"""``solve(method="clusters")``: tori grow until their line shapes agree, or the work is spent."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from ...base.errors import ValidityWarning, warn_accuracy
from ...base.executors import Map
from ...base.machine import usable_memory
from ...base.progress import progress_bar
from ...interface.point import Request
from ...interface.quantities import BULK
from ...interface.spectra import Channel, Energies, Solved, SpectraRequest
from ...lattice.network import Network
from ...model.spin_model import describe
from . import points
from .correlations import Correlations, Setting, TorusPlan, make_plan, measure
from .infinite import grow_clusters
from .lines import TRUNCATION, ClusterLines, coupling_scale, needed_times, scaled_parts

#: Line shapes this uncertain move fitted couplings by far less, and take a quarter of the work.
_FIT_TOL = 0.1
DEFAULT_TOL, _SMALLEST_TOL = 0.05, 0.01
#: The hops of 16 states that a chain and any other lattice may take at the default tol, and in proportion to
#: 1 / tol^2. Two cores make 4e8 a second.
_WORK = (3e9, 2e10)
_MOST_BYTES, _MOST_TIMES = 3 * 2**30, 2000
#: No torus takes more than this share of the work, by dimension; the next smaller one has this share of its
#: own.
_LARGEST_SHARE, _SMALLER = (1.0, 0.7, 0.3, 0.3), 0.45
_FEWEST_SPINS, _MOST_SPINS, _MOST_TORI = 6, 64, 4
#: The step in time covers this many coupling sums to either side, and so many largest couplings more.
_BANDWIDTHS = (1.5, 2.0)
#: A torus counts as good enough if the median of its sampled uncertainties is this far below tol.
_MEDIAN_SHARE = 0.75
#: Of the thermodynamics that the weights of the sectors follow; n itself is far better than that.
_DENSITY_TOL = 0.2


def solve_clusters(request: SpectraRequest) -> Solved:
    tol = request.options.get("tol", _FIT_TOL if request.for_fit else DEFAULT_TOL)
    lines = _measure_lines(request, tol)
    for channel in (Channel.CREATION, Channel.LONGITUDINAL):  # an unphysical spectrum is refused here
        lines.evaluate(channel, lines.sampled_momenta, Energies(np.zeros(1)))
    if (typical := np.median(lines.sampled_uncertainty)) > tol:
        warn_accuracy(
            f"method='clusters' is unreliable at {describe(request.model, request.at)}: on the largest "
            "tori the "
            f"line shapes are uncertain by {typical:.0%}, and tol={tol:g}; read uncertainty(k). A coarser "
            "resolution helps, and a smaller tol allows more work",
            ValidityWarning,
        )
    if request.for_fit:
        return Solved(lines)
    thermal = Request(request.model, request.at, None, points.DEFAULT_TOL, {})
    _, point = next(points.cluster_points({0: thermal}, request.mapper))
    return lines.solved(point, TRUNCATION, tol=tol)


def _measure_lines(request: SpectraRequest, tol: float) -> ClusterLines:
    """Earlier lines lend their tori and random states, so that the result is smooth in the couplings."""
    model, at = request.model, request.at
    resolution = request.options["resolution"]
    unit = coupling_scale(model, at)
    networks = [part.network for part in scaled_parts(model, at)]
    like = request.earlier if isinstance(request.earlier, ClusterLines) else None
    if like and [_kind(own[0].torus.network) for own in like.plans] != list(map(_kind, networks)):
        like = None
    step = like.step if like else np.pi / (_BANDWIDTHS[0] * model.coupling_sum / unit + _BANDWIDTHS[1])
    times = needed_times(resolution / unit, step)
    _refuse_beyond_limits(tol, resolution, times)
    with progress_bar(request.progress, "solve", "torus") as bar:
        settings = [
            _setting(network, at.T / unit, at.h / unit, step, times, tol, request.mapper)
            for network in networks
        ]
        if like is None:
            plans = [_plans(setting, resolution, len(settings)) for setting in settings]
        else:
            plans = [
                [plan._replace(torus=plan.torus._replace(network=network)) for plan in own]
                for own, network in zip(like.plans, networks, strict=True)
            ]
        bar.total = sum(map(len, plans))
        measured: list[list[Correlations]] = [[] for _ in plans]
        for turn in range(max(map(len, plans))):
            for setting, own, found in zip(settings, plans, measured, strict=True):
                found += [measure(setting, plan, request.mapper, bar.update) for plan in own[turn : turn + 1]]
            used = [own[: turn + 1][-_MOST_TORI:] for own in plans]
            lines = ClusterLines(
                model, at, resolution, step, [found[-_MOST_TORI:] for found in measured], used
            )
            if turn and not like and _meets(lines.sampled_uncertainty, tol):
                break
    return lines


def _kind(network: Network) -> tuple[int, int]:
    return network.dim, network.site_count


def _meets(uncertainties: Any, tol: float) -> bool:
    return bool(np.median(uncertainties) < _MEDIAN_SHARE * tol and uncertainties.max() < tol)


def _refuse_beyond_limits(tol: float, resolution: float, times: int) -> None:
    beyond = 'is beyond the limit of work of method="clusters"'
    if tol < _SMALLEST_TOL:
        raise ValueError(f"tol={tol:g} {beyond}; tol={_SMALLEST_TOL} would fit")
    if times > _MOST_TIMES:
        raise ValueError(
            f"resolution={resolution:g} {beyond}; "
            f"resolution={1.02 * resolution * times / _MOST_TIMES:.3g} would fit"
        )


def _setting(
    network: Network, T: float, h: float, step: float, times: int, tol: float, mapper: Map
) -> Setting:
    """Even an uncertain density tells which sectors matter."""
    found = next(grow_clusters(network, np.array([T]), np.array([h]), _DENSITY_TOL, mapper))
    density, _, entropy, _, susceptibility = np.nan_to_num(found.estimate.values[BULK, 0], nan=0.5)
    return Setting(
        network,
        T,
        h,
        step,
        times,
        tol,
        float(np.clip(density, 0.0, 0.5)),
        abs(susceptibility) * T,
        abs(entropy),
    )


def _plans(setting: Setting, resolution: float, parts: int) -> list[TorusPlan]:
    """The tori to try, in order: the smaller ones first, and after the largest those next to it."""
    dim, sites = setting.network.dim, setting.network.site_count
    work = _WORK[dim > 1] * max(DEFAULT_TOL / setting.tol, 0.5) ** 2 / parts**0.5
    counts = range(-(-_FEWEST_SPINS // sites), max(2, _MOST_SPINS // sites) + 1) if dim else [1]
    fitting = list(_affordable(setting, counts, _LARGEST_SHARE[dim] * work))
    if len(fitting) < 1 + bool(dim):
        needed = make_plan(setting, counts[bool(dim)])
        tol = DEFAULT_TOL * np.sqrt(_LARGEST_SHARE[dim] * _WORK[dim > 1] / parts**0.5 / needed.work) * 0.9
        possible = tol >= _SMALLEST_TOL and needed.memory < min(_MOST_BYTES, usable_memory())
        remedy = (
            f"tol={tol:.2g} would allow enough"
            if possible
            else "no tol would fit: use a ladder, or a higher field"
        )
        raise ValueError(
            f"{needed.torus.spins} spins at this density and resolution={resolution:g} are beyond the limit "
            f'of work or memory of method="clusters"; {remedy}'
        )
    # Rings of an odd number of cells are frustrated.
    fitting = (
        [plan for plan in fitting if plan.torus.cells % 2 == 0] if dim == 1 and len(fitting) > 3 else fitting
    )
    growing = fitting[-1:]
    for plan in fitting[-2::-1]:
        if len(growing) < 3 and (
            plan.work < _SMALLER * growing[0].work or plan.torus.cells < 0.8 * growing[0].torus.cells
        ):
            growing.insert(0, plan)
    growing = growing if len(growing) > 1 else fitting[-2:]
    for plan in fitting[-2::-1] if dim > 1 else ():
        if (
            plan not in growing
            and len(growing) < 2 + _MOST_TORI
            and plan.work + sum(one.work for one in growing) < work
        ):
            growing.append(plan)
    return growing if dim < 2 else sorted(growing, key=lambda plan: plan.torus.cells)


def _affordable(setting: Setting, counts: Any, work: float) -> Iterator[TorusPlan]:
    for cells in counts:
        plan = make_plan(setting, cells)
        if plan.work > work or plan.memory > min(_MOST_BYTES, usable_memory()):
            return
        yield plan
