"""The result of ``fit``."""

import html
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np

from ..base.arrays import Index, Real
from ..base.units import labels, unit_names
from ..model import SpinModel
from .observations import Observations
from .predictions import Prediction

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr


@dataclass(frozen=True, eq=False, repr=False)
class FitResult:
    """The result of ``fit``. Printing it gives a summary.

    Attributes
    ----------
    values, errors : dict
        By name, in the units of ``make_model``. An error is one standard deviation, and infinite where the
        data say nothing.
    correlations : pandas.DataFrame
        The correlation matrix of the errors.
    chi2 : float
        The sum of the squared residuals of the points that counted.
    degrees_of_freedom : int
        The number of those points, minus the number of fitted values.
    residuals : array
        (observed - fitted) / error for all points in the order given; NaN where left out.
    data : list of xarray.Dataset
        For each data set and quantity: T, B, observed, error, fitted, fitted_uncertainty and residual, and
        for thermodynamics method_used.
    model : SpinModel
        The model with the best values.
    method : str
        The method of the cuts, if there are any. ``data`` has that of each part.
    has_error_bars : bool
        Whether the data had error bars. If not, ``errors`` come from the scatter about the fit.
    converged : bool
        Whether it ended at a minimum.
    evaluations : int
        How often the model was solved.
    warnings : tuple of str
        The warnings that the fit issued.
    scales : dict
        The scale of each group of cuts. The key of the default group is None.
    backgrounds, background_slopes : list of float
        The background of each cut at zero energy, and its slope per unit of the cut's energy.
    includes_uncertainty : bool
        Whether weights and errors include the uncertainty of the thermodynamics.
    rivals : list of (dict, float)
        Other minima that fit about as well: their values, and about their chi^2.
    outliers : list of array
        For each cut, the indices of the points that were left out since no spectrum can explain them.

    Examples
    --------
    >>> peaks = {"h": [0, 0.25, 0.5], "k": 0, "l": 0, "energy": [4.0, 3.0, 2.0], "error": 0.01, "B": 3}
    >>> hcb.fit(hcb.models.xy_chain, peaks, {"J": 0.7})
    <FitResult J=1>
    """

    values: dict[str, float]
    errors: dict[str, float]
    correlations: "pd.DataFrame"
    chi2: float
    degrees_of_freedom: int
    residuals: Real
    data: list["xr.Dataset"]
    model: SpinModel
    method: str
    has_error_bars: bool
    converged: bool
    evaluations: int
    warnings: tuple[str, ...]
    scales: dict[Any, float] = field(default_factory=dict)
    backgrounds: list[float] = field(default_factory=list)
    includes_uncertainty: bool = False
    background_slopes: list[float] = field(default_factory=list)
    rivals: list[tuple[dict[str, float], float]] = field(default_factory=list)
    outliers: list[Index] = field(default_factory=list)

    @property
    def left_out(self) -> int:
        """The number of points that no method could do."""
        return int(np.isnan(self.residuals).sum())

    @property
    def reduced_chi2(self) -> float:
        """chi^2 for each degree of freedom."""
        return self.chi2 / self.degrees_of_freedom if self.degrees_of_freedom > 0 else np.nan

    def plot(self, quantity: str | None = None, *, ax: Any = None) -> Any:
        """The model over the data.

        Parameters
        ----------
        quantity, ax
            As for ``plot.fit``.

        Returns
        -------
        matplotlib.axes.Axes
        """
        from .. import plot

        return plot.fit(self, quantity, ax=ax)

    def __repr__(self) -> str:
        return f"<FitResult {', '.join(f'{name}={value:.6g}' for name, value in self.values.items())}>"

    def __str__(self) -> str:
        width = max(map(len, self.values))
        weights = (
            "" if self.has_error_bars else " (points without error bars count with 1 % of their data set)"
        )
        left_out = f", with {self.left_out} more left out" if self.left_out else ""
        state = "" if self.converged else ", NOT CONVERGED"
        lines = [f"{self.method} fit to {self.residuals.size - self.left_out} points{left_out}{state}"]
        for name, value in self.values.items():
            lines.append(f"  {name:<{width}} = {value:.6g} +- {self.errors[name]:.2g}")
        lines.append(f"chi^2 = {self.chi2:.4g} for {self.degrees_of_freedom} degrees of freedom{weights}")
        if len(self.values) > 1:
            lines += ["correlations", self.correlations.round(3).to_string()]
        for group, value in self.scales.items():
            lines.append(f"scale of the cuts{'' if group is None else f' in group {group!r}'} = {value:.6g}")
        if self.scales:
            lines.append(f"backgrounds: {', '.join(f'{value:.4g}' for value in self.backgrounds)}")
        lines.append(self._meaning_of_errors)
        for values, chi2 in self.rivals:
            listing = ", ".join(f"{name} = {x:.4g}" for name, x in values.items())
            lines.append(f"A rival minimum, with chi^2 = {chi2:.4g}: {listing}")
        lines += [f"Warning: {text}" for text in self.warnings]
        return "\n".join(lines)

    @property
    def _meaning_of_errors(self) -> str:
        if not self.includes_uncertainty:
            return "The error bars are statistical: they leave out the error of the approximation."
        exception = ", but not that of the line shapes" if self.scales else ""
        return f"The error bars include the uncertainty of the thermodynamics{exception}."

    def _repr_html_(self) -> str:
        return f"<pre>{html.escape(str(self))}</pre>"


def datasets(
    parts: list[Observations], prediction: Prediction, columns: dict[str, Real]
) -> Iterator["xr.Dataset"]:
    """Build the Datasets of ``FitResult.data``."""
    import xarray as xr

    model, intensities = prediction.model, prediction.intensities
    methods = iter(prediction.thermal.methods if prediction.thermal else ())
    ends = np.cumsum([part.T.size for part in parts])
    units = unit_names(model.units)
    backgrounds = iter(intensities.backgrounds if intensities else ())
    for part, end in zip(parts, ends, strict=True):
        own = slice(end - part.T.size, end)
        cut = part.cut
        variables = {
            name: ("point", values[own], labels(part.units, name)) for name, values in columns.items()
        }
        variables["residual"][2].update(labels("1", "(observed - fitted) / error"))
        coords = {name: ("point", getattr(part, name), labels(units[name], name)) for name in "TB"}
        attrs: dict[str, Any] = {"quantity": part.quantity, "method": "exact"}
        if part.is_thermal:
            used = [next(methods) for _ in part.T]
            variables["method_used"] = (
                "point",
                np.where(np.isnan(columns["fitted"][own]), "", used),
                labels("1", "method"),
            )
            attrs["method"] = ", ".join(sorted(set(variables["method_used"][1]) - {""}))
        if part.momenta is not None:
            coords |= {
                name: ("point", x, labels("r.l.u.", name))
                for name, x in zip("hkl", part.momenta.T, strict=False)
            }
        if cut is not None and intensities is not None:
            names, unit = (["Q"], "1/angstrom") if cut.powder else (list("hkl"), "r.l.u.")
            momenta = zip(names, cut.Q[part.kept].reshape(-1, len(names)).T, strict=True)
            coords |= {name: ("point", values, labels(unit, name)) for name, values in momenta}
            coords["energy"] = (
                "point",
                cut.energy[part.kept],
                labels(cut.energy_unit or model.units, "energy transfer"),
            )
            attrs |= {
                "method": intensities.solved[cut.T, cut.B].method,
                "name": cut.name,
                "scale": intensities.scales[cut.group],
                "background": next(backgrounds),
            }
        yield xr.Dataset(variables, coords, attrs)
