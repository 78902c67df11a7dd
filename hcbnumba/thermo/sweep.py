"""``thermodynamics``: every combination of the given temperatures and fields."""

import os
from concurrent.futures import Executor
from contextlib import closing
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from ..base import checks
from ..base.arrays import Real
from ..base.atomic import as_path
from ..base.errors import ValidityWarning, warn_accuracy
from ..base.executors import as_executor
from ..base.progress import progress_bar
from ..interface.method import Method
from ..interface.point import Point, Request
from ..methods.caveats import caveats
from ..methods.table import BEST, find_method
from ..model import SpinModel, require_model
from ..model.spin_model import describe
from .checkpoint import Checkpoint
from .dataset import sweep_dataset
from .field_shift import with_doubt_of_shift
from .schedule import chains_along, run_points

if TYPE_CHECKING:
    import xarray as xr


def thermodynamics(
    model: SpinModel,
    T: ArrayLike,
    B: ArrayLike | None = None,
    *,
    gap: ArrayLike | None = None,
    method: str = "ladder",
    kmesh: Any = None,
    tol: float | None = None,
    executor: Any = None,
    checkpoint: str | os.PathLike[str] | None = None,
    progress: bool | None = None,
    seed: int | None = None,
) -> "xr.Dataset":
    """Thermodynamics per spin at every combination of T and B (or gap).

    Parameters
    ----------
    model : SpinModel
        Its ``units`` say whether T is in kelvin and B in tesla, or both are energies.
    T, B, gap : number or 1-d sequence
        The temperatures and the fields, in any order, which the result keeps. Give exactly one of B and gap.
        A call takes up to a million points. Only "auto" takes T = 0.
    method : str
        "auto" chooses for each point among "matrix-product", "clusters", "monte-carlo", "linked-clusters"
        and "weak-bonds". These take any field, and state their uncertainty. The default, "ladder", is the
        paper's approximation. The others are "full-ladder", "hartree-fock", "mean-field" and "exact".
    kmesh : tuple of int, optional
        A fixed mesh, which is a periodic cluster of that size. Without it the mesh grows until the
        infinite lattice is reached to ``tol``.
    tol : float
        A method that states its uncertainty aims at this relative one, which is 0.02 by default. For the
        others it is the relative numerical error of density, energy and entropy, and 1e-6 by default.
    seed : int, optional
        The seed of Monte Carlo, which is 0 by default. The same seed gives the same bits.
    executor : concurrent.futures.Executor or dask.distributed.Client, optional
        Each of its tasks uses one core.
    checkpoint : path, optional
        Finished points are kept in this file, and the same call resumes from it.
    progress : bool, optional
        By default a bar appears after a few seconds.

    Returns
    -------
    xarray.Dataset
        With dimensions (B, T): ``density``, ``magnetization``, ``energy``, ``susceptibility``,
        ``specific_heat`` and ``entropy``; ``site_density``, with a dimension ``site`` if there are several;
        ``converged``; the relative numerical errors ``error`` and
        ``derivative_error``; and the ``sites`` of the mesh. A point that fails is NaN.
        Where the method states it, each quantity has an absolute ``<name>_uncertainty``, and "auto" adds
        ``method_used``.

    Examples
    --------
    >>> chain = hcb.SpinModel([[1]], [hcb.Bond((1,), 1)])
    >>> hcb.thermodynamics(chain, T=0.64, B=0, method="auto").susceptibility.round(3).item()
    0.147
    """
    require_model(model)
    temperatures = checks.real_axis("T", T)
    if temperatures.min() < 0:
        raise ValueError(f"T must be positive, got {temperatures.min():g}")
    name, given = checks.field_or_gap(B, gap)
    fields = checks.real_axis(name, given)
    chosen, shape = find_method(method, model, kmesh, tol)
    if not temperatures.min() and not chosen.has_ground_state:
        raise ValueError(
            f'T must be positive for method={method!r}, got 0; method="{BEST}" has the ground state'
        )
    accuracy = chosen.accuracy(tol)
    options: dict[str, Any] = {"kmesh": shape, "tol": accuracy, "seed": chosen.checked_seed(seed)}
    executor = as_executor(executor)

    checks.point_count(f"T times {name}", temperatures.size * fields.size)
    if chosen.check_conditions is not None:
        chosen.check_conditions([model.conditions(temperatures.min(), name, one) for one in fields.tolist()])
    store = None
    if checkpoint is not None:
        # The direction of the field changes no point, and older checkpoints do not have it.
        described = {key: value for key, value in model.to_dict().items() if key != "field_axis"}
        settings = {"model": described, "method": method, "kmesh": shape, "tol": accuracy}
        settings |= {"seed": options["seed"]} if "seed" in chosen.options else {}
        settings |= {"T": np.unique(temperatures).tolist(), name: np.unique(fields).tolist()}
        store = Checkpoint(as_path("checkpoint", checkpoint), settings)
    sweep = partial(_sweep, chosen, options, executor, progress, store, temperatures)
    found = sweep(model, name, fields)
    if not chosen.states_uncertainty:
        return found
    count = np.unique(temperatures).size * np.unique(fields).size
    return with_doubt_of_shift(found, model, lambda plain, below: sweep(plain, "B", below, first_index=count))


def _sweep(
    method: Method,
    options: dict[str, Any],
    executor: Executor | None,
    progress: bool | None,
    store: Checkpoint | None,
    temperatures: Real,
    model: SpinModel,
    name: str,
    fields: Real,
    first_index: int = 0,
) -> "xr.Dataset":
    """Compute one sweep. In the checkpoint ``store``, its points are numbered from ``first_index`` on."""
    (T_axis, T_order), (axis, order) = (np.unique(x, return_inverse=True) for x in (temperatures, fields))
    conditions = [model.conditions(t, name, value) for value in axis.tolist() for t in T_axis.tolist()]
    requests = {
        index: Request(
            model, at, options["kmesh"], options["tol"], {}, "Th" if at.T else "h", seed=options["seed"]
        )
        for index, at in enumerate(conditions, first_index)
    }
    grid = first_index + np.arange(len(conditions)).reshape(axis.size, T_axis.size)
    points = {} if store is None else {index: one for index, one in store.points.items() if index in requests}
    lines = (grid if T_axis.size >= axis.size else grid.T).tolist()
    chains = [[index for index in chain if index not in points] for chain in chains_along(lines)]
    with (
        progress_bar(progress, "thermodynamics", "point", len(requests), len(points)) as bar,
        closing(run_points(method, requests, chains, executor)) as finished,
    ):
        for index, point in finished:
            point.warm = {}
            points[index] = point
            if store is not None and not point.failure:
                store.add(index, point)
            bar.update()

    if not method.states_uncertainty:
        _warn_about_numerics(requests, points)
    for text in caveats(method, [(request, points[index]) for index, request in requests.items()]):
        warn_accuracy(text, ValidityWarning)
    table = [[points[index] for index in line] for line in grid[np.ix_(order, T_order)].tolist()]
    return sweep_dataset(model, method, options, temperatures, name, fields, table)


def _warn_about_numerics(requests: dict[int, Request], points: dict[int, Point]) -> None:
    def which(indices: list[int]) -> str:
        first = requests[indices[0]]
        return f"{len(indices)} of {len(requests)} points, first at {describe(first.model, first.at)}"

    failed = [index for index in requests if points[index].failure]
    # A point with a numerical error has been solved, and it is the approximation that has failed.
    impossible = [index for index in failed if np.isfinite(points[index].error)]
    if unsolved := sorted(set(failed) - set(impossible)):
        warn_accuracy(f"{which(unsolved)}, failed and are NaN: {points[unsolved[0]].failure}")
    if impossible:
        cause = points[impossible[0]].failure
        warn_accuracy(f"{which(impossible)}, have values that are NaN: {cause}", ValidityWarning)
    # Round-off alone can reach a few 1e-6, which no setting changes and no comparison notices.
    rough = [
        index
        for index, request in requests.items()
        if points[index].error > 10 * request.tol + 1e-5
        or points[index].derivative_error > 100 * request.tol + 5e-3
    ]
    if rough:
        warn_accuracy(
            f"{which(rough)}, are less accurate than tol asks: "
            "the mesh or the round-off has reached its limit. "
            "Read `error` and `derivative_error`, or raise tol."
        )
