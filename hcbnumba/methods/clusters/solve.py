"""``solve(method="clusters")``: tori grow until their line shapes agree, or the work is spent."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from ...base.errors import ConvergenceError
from ...base.executors import Map
from ...base.machine import usable_memory
from ...base.progress import progress_bar
from ...interface.bounds import within_bounds
from ...interface.line_spectra import warn_about
from ...interface.point import Request
from ...interface.quantities import BULK, ENTROPY
from ...interface.spectra import Channel, Energies, Solved, SpectraRequest
from ...lattice.band import mesh_points
from ...lattice.network import Network
from ...model import Conditions, SpinModel
from ...model.spin_model import describe
from ..common.cold_limit import point_for_spectrum
from ..common.molecule_lines import GRID_ERROR, is_molecule, point_of_molecules
from ..common.time_series import (
    TRUNCATION,
    coupling_scale,
    needed_times,
    require_few_times,
    scaled_parts,
    working_temperature,
)
from .cold_molecules import ColdMoleculeLines, cold_molecule_lines, load_cold_molecules
from .correlations import Correlations, Setting, TorusPlan, make_plan, measure, without_fullest
from .infinite import grow_clusters
from .limits import advice_for_spectra, cause_of_failure
from .lines import ClusterLines, load_lines
from .points import cluster_points
from .whole_molecules import COLDEST

#: Line shapes this uncertain move fitted couplings by far less, and take a quarter of the work.
_QUICK_TOL = 0.1
DEFAULT_TOL = 0.05
_SMALLEST_TOL = 0.01
#: The work that a chain and any other lattice may take at the default tol, in hops of 16 states.
#: It grows like 1 / tol^2. Two cores make 4e8 hops a second.
_WORK = (3e9, 2e10)
#: The limits that docs/spectra.md states.
_MOST_BYTES = 3 * 2**30
#: By dimension: the largest fraction of the work that one torus may take.
_LARGEST_SHARE = (1.0, 0.7, 0.3, 0.3)
#: The work of the next smaller torus, over that of this one.
_NEXT_TORUS_WORK = 0.45
_FEWEST_TORUS_SPINS = 6
_MOST_TORUS_SPINS = 64
#: The result is the mean over at most this many tori.
_MOST_TORI = 4
#: The direct route measures more times. It gets tori up to this number of spins, whatever they cost.
_ALWAYS_TRIED = 8
#: The energies that the time step covers to either side: a multiple of the sum of the couplings, plus one of
#: the largest coupling.
_BANDWIDTHS = (1.5, 2.0)
#: Below saturation and below this T, in largest couplings, the recurrence of a memory function diverges.
#: This limit and the next two were read from the exact XY chain.
_MEMORY_FAILS_BELOW_T = 0.3
_MEMORY_FAILS_ABOVE_DENSITY = 0.35
#: Warmer rings are good to 5 %.
_RINGS_SUFFICE_ABOVE_T = 0.6
#: By dimension: the mesh on which a memory function is checked below saturation, over that of ``Solution.A``.
_FINER = (1, 16, 2, 1)
#: Tori know the state if its entropy per spin is certain to this.
_KNOWN_ENTROPY = 0.1
#: Temperatures, in largest couplings, at which a gap of J / 2 or J still shows.
_WARMER = (0.06, 0.12)
#: The factor between the temperatures that are tried for the advice of a refusal.
_WARMING = 1.2
#: The tol of the thermodynamics that sets the weights of the sectors. n itself is far better than this.
_DENSITY_TOL = 0.2


def solve_clusters(request: SpectraRequest) -> Solved:
    tol = request.options.get("tol", _QUICK_TOL if request.prefers_speed else DEFAULT_TOL)
    if request.prefers_speed:  # the tol of a fit is also that of its thermodynamics
        tol = max(tol, _SMALLEST_TOL)
    if cold := cold_molecule_lines(request.model, request.at, request.options["resolution"], request.mapper):
        return _of_cold_molecules(cold, request, tol)
    try:
        lines = _checked(_measure_lines(request, tol, None))
    except ConvergenceError:  # nothing keeps a memory from blowing up
        lines = _checked(_measure_lines(request._replace(earlier=None), tol, True))
    if not request.needs_point:
        solved = Solved(lines)
    elif any(lines.tori):
        point = point_for_spectrum(
            cluster_points, request.model, request.at, lines.resolution, request.mapper
        )
        solved = lines.solved(point, TRUNCATION, tol=tol)
    else:
        solved = lines.solved(point_of_molecules(request.model, request.at), GRID_ERROR, tol=tol)
    warn_about(solved, tol, "clusters", "on the largest tori")
    return solved


def load_spectra(
    model: SpinModel, at: Conditions, stored: dict[str, Any], solver: dict[str, Any]
) -> ClusterLines | ColdMoleculeLines:
    load = load_cold_molecules if "molecules" in solver else load_lines
    return load(model, at, stored, solver)


def _of_cold_molecules(lines: ColdMoleculeLines, request: SpectraRequest, tol: float) -> Solved:
    model, at = request.model, request.at
    asked = Request(model, at._replace(T=max(at.T, COLDEST * model.largest_coupling)), None, tol, {})
    ((_, point),) = cluster_points({0: asked}, request.mapper)
    solved = lines.solved(within_bounds(asked, point), GRID_ERROR, tol=tol)
    warn_about(solved, tol, "clusters", "from the lowest states")
    return solved


def _checked(lines: ClusterLines) -> ClusterLines:
    """Return the lines, or raise ``ConvergenceError`` if a memory function diverges."""
    if not lines.is_direct:
        finer = _FINER[lines.model.dim] if lines.is_balanced else 1
        mesh = mesh_points(tuple(size * finer if size > 1 else 1 for size in lines.kmesh))
        momenta = np.vstack([lines.sampled_momenta, mesh])
        for channel in (Channel.CREATION, Channel.LONGITUDINAL):
            lines.as_measured.evaluate(channel, momenta, Energies(np.zeros(1)))
    return lines


def _measure_lines(request: SpectraRequest, tol: float, is_direct: bool | None) -> ClusterLines:
    """Measure the correlations on growing tori.

    The tori and random states of earlier lines are used again, so that the result is smooth in the couplings.
    """
    model, at = request.model, request.at
    resolution = request.options["resolution"]
    unit = coupling_scale(model, at)
    parts = scaled_parts(model, at)
    networks = {number: part.network for number, part in enumerate(parts) if not is_molecule(part)}
    like = request.earlier if isinstance(request.earlier, ClusterLines) else None
    if like and [_kind(own[0].torus.network) for own in like.plans if own] != list(
        map(_kind, networks.values())
    ):
        like = None
    step = like.step if like else np.pi / (_BANDWIDTHS[0] * model.coupling_sum / unit + _BANDWIDTHS[1])
    if not networks:
        return ClusterLines(model, at, resolution, step, [[] for _ in parts])
    times = needed_times(resolution / unit, step)
    _refuse_fine_tol(tol)
    require_few_times("clusters", resolution, times)
    T = working_temperature(at, resolution)
    with progress_bar(request.progress, "solve", "torus") as bar:
        settings = {
            number: _setting(network, T / unit, at.h / unit, step, times, tol, request.mapper)
            for number, network in networks.items()
        }
        if is_direct is None:
            is_direct = (
                like.is_direct if like else at.gap < 0 and any(map(_has_sharp_lines, settings.values()))
            )
        if is_direct and not like:
            for setting in settings.values():
                _require_known_state(setting, model, at, request.mapper)
        settings = {number: setting._replace(is_direct=is_direct) for number, setting in settings.items()}
        is_balanced = is_direct or (like.is_balanced if like else at.gap < 0 or not at.h)
        plans: list[list[TorusPlan]] = [[] for _ in parts]
        for number, setting in settings.items():
            if like is None:
                plans[number] = [
                    without_fullest(setting, plan) for plan in _plans(setting, resolution, len(settings))
                ]
            else:
                plans[number] = [_for_network(plan, setting) for plan in like.plans[number]]
        bar.total = sum(map(len, plans))
        measured: list[list[Correlations]] = [[] for _ in plans]
        for turn in range(max(map(len, plans))):
            for number, setting in settings.items():
                for plan in plans[number][turn : turn + 1]:
                    found = measure(setting, plan, request.mapper, bar.update)
                    # A ground state lacks the thermal part of the spectrum, and a warmer T that stands in has
                    # too much of it.
                    thermal = setting.entropy * (1.0 if setting.is_frozen else 1 - at.T / T)
                    measured[number].append(found._replace(dropped=found.dropped + thermal))
            used = [own[: turn + 1][-_MOST_TORI:] for own in plans]
            lines = ClusterLines(
                model,
                at,
                resolution,
                step,
                [own[-_MOST_TORI:] for own in measured],
                used,
                is_balanced=is_balanced,
            )
            if turn and not like and _is_good_enough(lines, tol):
                break
    return lines


def _has_sharp_lines(setting: Setting) -> bool:
    """Whether the lines are so sharp that their memory does not die out. They then take the direct route."""
    return setting.is_frozen or (
        setting.T < _MEMORY_FAILS_BELOW_T and setting.density > _MEMORY_FAILS_ABOVE_DENSITY
    )


def _require_known_state(setting: Setting, model: SpinModel, at: Conditions, mapper: Map) -> None:
    """Refuse a plane or a crystal whose correlations outgrow the tori, and name a temperature that works."""
    if setting.network.dim < 2 or setting.is_frozen or setting.is_within_tori:
        return
    warmer = setting
    while warmer.is_frozen or not warmer.is_within_tori:
        warmer = _setting(setting.network, _WARMING * warmer.T, setting.h, 0.0, 0, 0.0, mapper)
    works = describe(model, at._replace(T=float(f"{1.05 * warmer.T:.2g}") * coupling_scale(model, at)))
    raise ValueError(
        f'method="clusters" has no spectrum at {describe(model, at)}: '
        f"{cause_of_failure(setting.network, setting.h)}. It has one at {works} and above."
        f"{advice_for_spectra(setting.network, setting.h)}"
    )


def suits_tori(model: SpinModel, at: Conditions, resolution: float, prefers_speed: bool) -> bool:
    """Whether small tori are likely to hold the spectrum: it is warm, dilute, or in a gapped ground state."""
    unit = coupling_scale(model, at)
    T = working_temperature(at, resolution) / unit
    networks = [part.network for part in scaled_parts(model, at) if not is_molecule(part)]
    # A ring of larger cells holds fewer of them.
    largest_cell = max((network.site_count for network in networks), default=1)
    warm = _RINGS_SUFFICE_ABOVE_T * (1 if prefers_speed else largest_cell)
    if at.gap >= 0 or warm < T:
        return True
    return all(_setting(network, T, at.h / unit, 0.0, 0, 0.0, map).is_frozen for network in networks)


def _for_network(plan: TorusPlan, setting: Setting) -> TorusPlan:
    times = setting.times if setting.is_direct else plan.times
    return plan._replace(torus=plan.torus._replace(network=setting.network), times=times)


def _is_good_enough(lines: ClusterLines, tol: float) -> bool:
    try:
        return lines.meets(tol)
    except ConvergenceError:  # a larger torus may do better
        return False


def _kind(network: Network) -> tuple[int, int]:
    return network.dim, network.site_count


def _refuse_fine_tol(tol: float) -> None:
    if tol < _SMALLEST_TOL:
        raise ValueError(
            f'tol={tol:g} is beyond the limit of work of method="clusters"; tol={_SMALLEST_TOL} would fit'
        )


def _setting(
    network: Network, T: float, h: float, step: float, times: int, tol: float, mapper: Map
) -> Setting:
    """The problem of one part, with its thermodynamics.

    Even an uncertain density tells which sectors matter.
    """

    def from_thermodynamics(at: float) -> Setting:
        found = next(grow_clusters(network, np.array([at]), np.array([h]), _DENSITY_TOL, mapper)).estimate
        density, _, entropy, _, susceptibility = np.nan_to_num(found.values[BULK, 0], nan=0.5)
        is_known = bool(found.uncertainties[ENTROPY, 0] < _KNOWN_ENTROPY)
        thermal = abs(susceptibility) * T, abs(entropy) * T / at
        return Setting(
            network, T, h, step, times, tol, float(np.clip(density, 0, 0.5)), *thermal, False, is_known
        )

    own = from_thermodynamics(T)
    if own.is_within_tori:
        return own
    # Tori disagree about exponentially small values. But what is frozen when warmer is frozen here.
    warmer = (from_thermodynamics(at) for at in _WARMER if at > T)
    frozen = (one for one in warmer if one.is_frozen and one.entropy < _KNOWN_ENTROPY * T)
    return next(frozen, own)


def _plans(setting: Setting, resolution: float, parts: int) -> list[TorusPlan]:
    """The tori to try, in order. Growing sizes come first, and then those next to the largest."""
    dim, sites = setting.network.dim, setting.network.site_count
    work = _WORK[dim > 1] * max(DEFAULT_TOL / setting.tol, 0.5) ** 2 / parts**0.5
    counts = range(-(-_FEWEST_TORUS_SPINS // sites), max(2, _MOST_TORUS_SPINS // sites) + 1) if dim else [1]
    if setting.is_direct and dim and counts[1] * sites <= _ALWAYS_TRIED:
        work = max(
            work, 1.01 * max(make_plan(setting, cells).work for cells in counts[:2]) / _LARGEST_SHARE[dim]
        )
    fitting = list(_affordable(setting, counts, _LARGEST_SHARE[dim] * work))
    if len(fitting) < 1 + bool(dim):
        needed = make_plan(setting, counts[bool(dim)])
        tol = DEFAULT_TOL * np.sqrt(_LARGEST_SHARE[dim] * _WORK[dim > 1] / parts**0.5 / needed.work) * 0.9
        possible = tol >= _SMALLEST_TOL and needed.memory < min(_MOST_BYTES, usable_memory())
        remedy = (
            f"tol={tol:.2g} would allow enough"
            if possible
            else "no tol would fit: use a ladder approximation, or a higher field"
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
            plan.work < _NEXT_TORUS_WORK * growing[0].work or plan.torus.cells < 0.8 * growing[0].torus.cells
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
    smallest, *others = sorted(growing, key=lambda plan: plan.torus.cells)
    return [smallest, *others[-_MOST_TORI:]]  # one more would be in no mean but an early one


def _affordable(setting: Setting, counts: Any, work: float) -> Iterator[TorusPlan]:
    for cells in counts:
        plan = make_plan(setting, cells)
        if plan.work > work or plan.memory > min(_MOST_BYTES, usable_memory()):
            return
        yield plan
