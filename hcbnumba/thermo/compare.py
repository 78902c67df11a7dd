"""How far each approximation is from the exact result."""

import warnings
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from ..base import checks
from ..base.errors import ValidityWarning
from ..base.units import labels
from ..methods.table import METHODS, REFERENCE
from ..model import SpinModel
from .dataset import QUANTITIES, UNCERTAINTY
from .sweep import thermodynamics

if TYPE_CHECKING:
    import xarray as xr


def compare_methods(
    model: SpinModel,
    T: ArrayLike,
    B: ArrayLike | None = None,
    *,
    gap: ArrayLike | None = None,
    kmesh: Any = None,
    methods: Sequence[str] = ("full-ladder", "ladder", "hartree-fock", "mean-field"),
    executor: Any = None,
    progress: bool | None = None,
) -> "xr.Dataset":
    """Run ``methods`` and "exact" on the same periodic cluster.

    A method without ``kmesh`` is the infinite lattice, so its deviation is mostly the error of the cluster.

    Parameters
    ----------
    model, T, B, gap, executor, progress
        As for ``thermodynamics``.
    kmesh : tuple of int
        The cluster, of at most 18 spins. The XY chain needs none.
    methods : sequence of str
        Names from ``thermodynamics``.

    Returns
    -------
    xarray.Dataset
        That of ``thermodynamics`` with one more dimension, ``theory``. Each quantity has a companion
        such as ``density_deviation``, which is (value - exact) / |exact|.

    Examples
    --------
    >>> found = hcb.compare_methods(hcb.models.xy_chain(), T=1, B=2, methods=["ladder"])
    >>> bool(abs(found.density_deviation).max() < 0.01)
    True
    """
    import xarray as xr

    listed = [methods] if isinstance(methods, str) else methods
    names = list(dict.fromkeys([REFERENCE, *(checks.one_of("methods", name, METHODS) for name in listed)]))
    with warnings.catch_warnings(action="ignore", category=ValidityWarning):  # the result says it better
        sweeps = [
            thermodynamics(
                model,
                T,
                B,
                gap=gap,
                method=name,
                kmesh=kmesh if "kmesh" in METHODS[name].options else None,
                executor=executor,
                progress=progress,
            )
            for name in names
        ]
    # Only some methods know their uncertainty.
    stated = {
        name: values for sweep in sweeps for name, values in sweep.items() if str(name).endswith(UNCERTAINTY)
    }
    sweeps = [
        sweep.assign(
            {name: xr.full_like(values, np.nan) for name, values in stated.items() if name not in sweep}
        )
        for sweep in sweeps
    ]
    # A dimension called "method" would collide with the keyword of xarray's sel().
    joined = xr.concat(sweeps, "theory", coords="minimal", compat="override", join="override")
    joined = joined.assign_coords(theory=names).assign_attrs(method=", ".join(names))
    for name in QUANTITIES:
        deviation = (joined[name] - sweeps[0][name]) / abs(sweeps[0][name])
        text = f"relative deviation of {joined[name].long_name}"
        joined[f"{name}_deviation"] = deviation.assign_attrs(labels("1", text))
    return joined
