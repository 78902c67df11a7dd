"""The result of ``fit``, and the error analysis behind it."""

import html
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np

from ..base.arrays import Real
from ..base.units import labels, unit_names
from ..model import SpinModel
from .cuts import Intensities
from .observations import Observations

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr


@dataclass(frozen=True, eq=False, repr=False)
class FitResult:
    values: dict[str, float]
    errors: dict[str, float]  #: one standard deviation; inf where the data say nothing
    correlations: "pd.DataFrame"
    chi2: float
    degrees_of_freedom: int
    residuals: Real  #: (observed - fitted) / error for all points in the order given; NaN where left out
    data: list["xr.Dataset"]  #: for each data set and quantity: T, B, observed, error, fitted, residual
    model: SpinModel
    method: str  #: of the cuts if there are any; see ``data`` for that of each part
    has_error_bars: bool  #: if not, ``errors`` come from the scatter about the fit
    converged: bool
    evaluations: int  #: how often the model was solved at all points
    warnings: tuple[str, ...]
    scales: dict[Any, float] = field(
        default_factory=dict
    )  #: of each group of cuts; None is the default group
    backgrounds: list[float] = field(default_factory=list)  #: of each cut
    includes_uncertainty: bool = (
        False  #: whether weights and errors include that of "clusters" thermodynamics
    )

    @property
    def reduced_chi2(self) -> float:
        return self.chi2 / self.degrees_of_freedom if self.degrees_of_freedom > 0 else np.nan

    def plot(self, quantity: str | None = None, *, ax: Any = None) -> Any:
        """The model over the data; see ``plot.fit``."""
        from .. import plot

        return plot.fit(self, quantity, ax=ax)

    def __repr__(self) -> str:
        return f"<FitResult {', '.join(f'{name}={value:.6g}' for name, value in self.values.items())}>"

    def __str__(self) -> str:
        width = max(map(len, self.values))
        weights = (
            "" if self.has_error_bars else " (points without error bars count with 1 % of their data set)"
        )
        return "\n".join(
            [
                f"{self.method} fit to {np.isfinite(self.residuals).sum()} "
                f"points{'' if self.converged else ', NOT CONVERGED'}",
                *(
                    f"  {name:<{width}} = {value:.6g} +- {self.errors[name]:.2g}"
                    for name, value in self.values.items()
                ),
                f"chi^2 = {self.chi2:.4g} for {self.degrees_of_freedom} degrees of freedom{weights}",
                *(["correlations", self.correlations.round(3).to_string()] if len(self.values) > 1 else []),
                *(
                    f"scale of the cuts{'' if group is None else f' in group {group!r}'} = {value:.6g}"
                    for group, value in self.scales.items()
                ),
                *(
                    [f"backgrounds: {', '.join(f'{value:.4g}' for value in self.backgrounds)}"]
                    * bool(self.scales)
                ),
                "The error bars include the uncertainty of the thermodynamics"
                f"{', but not that of the line shapes' * bool(self.scales)}."
                if self.includes_uncertainty
                else "The error bars are statistical: they leave out the error of the approximation.",
                *(f"Warning: {text}" for text in self.warnings),
            ]
        )

    def _repr_html_(self) -> str:
        return f"<pre>{html.escape(str(self))}</pre>"


def datasets(
    parts: list[Observations],
    model: SpinModel,
    columns: dict[str, Real],
    methods: tuple[str, str],
    intensities: Intensities | None,
) -> Iterator["xr.Dataset"]:
    """The entries of ``FitResult.data``. ``methods`` are those of the thermodynamics and of the cuts."""
    import xarray as xr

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
        attrs: dict[str, Any] = {"quantity": part.quantity, "method": methods[cut is not None]}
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
                "name": cut.name,
                "scale": intensities.scales[cut.group],
                "background": next(backgrounds),
            }
        yield xr.Dataset(variables, coords, attrs)
