"""``condensation_temperature``: the boundary of transverse order."""

from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from ..base import checks
from ..base.errors import ValidityWarning, warn_accuracy
from ..base.executors import as_executor, mapper_of, side_by_side
from ..base.progress import progress_bar
from ..base.units import energy_per_temperature, labels, percent, unit_names, with_unit
from ..interface.header import header
from ..interface.transition import Transition
from ..methods.condensation import DEFAULT_TOL, check_lattice, transition
from ..model import SpinModel, require_model

if TYPE_CHECKING:
    import xarray as xr

#: The most fields in one call. Each takes from a second to a minute.
_MOST_FIELDS = 10_000
#: ``tol`` is about Monte Carlo. Another route is warned about if its relative uncertainty exceeds this.
_ROUGH = 0.2


def condensation_temperature(
    model: SpinModel,
    B: ArrayLike,
    *,
    tol: float = DEFAULT_TOL,
    seed: int = 0,
    executor: Any = None,
    progress: bool | None = None,
) -> "xr.Dataset":
    """The temperature below which the spins order across the field.

    That is Bose-Einstein condensation of the magnons in three dimensions, and the transition of Kosterlitz
    and Thouless in two. For weakly coupled chains and planes it comes from the susceptibility of one of them,
    and for other models without frustration from Monte Carlo. Any other crystal is treated as a dilute gas,
    which holds near saturation only.

    Parameters
    ----------
    model : SpinModel
        Its ``units`` are those of B and of the result.
    B : number or 1-d sequence
        Fields along z, of either sign.
    tol : float
        The relative uncertainty that Monte Carlo aims at.
    seed : int
        The same seed gives the same bits, with any threads or executor.
    executor : concurrent.futures.Executor or dask.distributed.Client, optional
        Each field is a task.
    progress : bool, optional
        By default a bar appears after a few seconds.

    Returns
    -------
    xarray.Dataset
        Along B: ``T_c``, which is 0 where there is no such order, and NaN with a warning where no method can
        tell; its absolute ``T_c_uncertainty``; ``method_used``; ``orders_along_z``; and the
        ``ordering_vector`` in units of the reciprocal vectors.

    Examples
    --------
    >>> crystal = hcb.models.cs2cucl4(interlayer_ratio=0.045)
    >>> hcb.condensation_temperature(crystal, B=[8.3, 9]).T_c.values.round(1)
    array([0.2, 0. ])
    """
    import xarray as xr

    check_lattice(require_model(model), None)
    fields = checks.real_axis("B", B)
    checks.point_count("B", fields.size, _MOST_FIELDS)
    tol = checks.tolerance(tol)
    seed = checks.whole_number("seed", seed, least=0)
    distinct, order = np.unique(
        [abs(model.conditions(1.0, "B", one).h) for one in fields], return_inverse=True
    )
    mapper = side_by_side(mapper_of(as_executor(executor)))
    found = []
    with progress_bar(progress, "condensation", "field", distinct.size) as bar:
        for one in mapper(partial(transition, model, tol, seed), distinct.tolist()):
            found.append(one)
            bar.update()
    found = [found[index] for index in order]
    units = unit_names(model.units)
    _warn(found, [with_unit(one, units["B"]) for one in fields], tol)
    T, uncertainty = np.array([one[:2] for one in found]).T / energy_per_temperature(model.units)
    variables = {
        "T_c": (T, labels(units["T"], "temperature of transverse order")),
        "T_c_uncertainty": (uncertainty, labels(units["T"], "uncertainty of T_c")),
        "method_used": ([one.method for one in found], labels("1", "method")),
        "orders_along_z": ([one.along_z for one in found], labels("1", "whether Sz orders instead")),
    }
    wavevectors = [one.wavevector or (np.nan,) * model.dim for one in found]
    ordering = {
        "ordering_vector": (("B", "axis"), np.round(wavevectors, 6) % 1, labels("1", "in reciprocal vectors"))
    }
    return xr.Dataset(
        {name: ("B", *content) for name, content in variables.items()} | ordering,
        coords={"B": ("B", fields, labels(units["B"], "field"))},
        attrs=header("sweep", model, "condensation", {"tol": tol, "seed": seed}),
    )


def _warn(found: list[Transition], fields: list[str], tol: float) -> None:
    affected: dict[str, list[str]] = {}
    missed = []
    for one, field in zip(found, fields, strict=True):
        if one.failure:
            affected.setdefault(f"T_c is NaN, since {one.failure}", []).append(field)
        elif one.along_z:
            affected.setdefault("the model orders along z instead, so T_c is 0", []).append(field)
        elif one.uncertainty > tol * one.T and (
            one.method == "monte-carlo" or one.uncertainty > _ROUGH * one.T
        ):
            missed.append((one.uncertainty / one.T, field))
    for text, where in affected.items():
        warn_accuracy(
            f"at {len(where)} of {len(found)} fields, first at B = {where[0]}: {text}", ValidityWarning
        )
    if missed:
        worst, field = max(missed)
        warn_accuracy(
            f"T_c is uncertain by up to {percent(worst)} (at B = {field}), and tol is {percent(tol)}; "
            f"{len(missed)} of {len(found)} fields miss it. A smaller tol allows more work.",
            ValidityWarning,
        )
