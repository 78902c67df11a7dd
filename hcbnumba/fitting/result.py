"""The result of ``fit``, and the error analysis behind it."""

import html
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from ..base.arrays import Real
from ..model import SpinModel

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr

#: Finite differences give derivatives to about this; a weaker combination of parameters is not measured.
_RESOLVED = 1e-3


@dataclass(frozen=True, eq=False, repr=False)
class FitResult:
    values: dict[str, float]
    errors: dict[str, float]  #: one standard deviation, statistical only; inf where the data say nothing
    correlations: "pd.DataFrame"
    chi2: float
    degrees_of_freedom: int
    residuals: Real  #: (observed - fitted) / error for all points in the order given; NaN where left out
    data: list["xr.Dataset"]  #: for each data set and quantity: T, B, observed, error, fitted, residual
    model: SpinModel
    method: str
    has_error_bars: bool  #: if not, ``errors`` come from the scatter about the fit
    converged: bool
    evaluations: int  #: how often the model was solved at all points
    warnings: tuple[str, ...]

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
                "The error bars are statistical: they leave out the error of the approximation.",
                *(f"Warning: {text}" for text in self.warnings),
            ]
        )

    def _repr_html_(self) -> str:
        return f"<pre>{html.escape(str(self))}</pre>"


def covariance(jacobian: Real, negligible: Real) -> tuple[Real, Any]:
    """(J^T J)^-1 over what the data determine, and which parameters take part in what they do not.

    A column shorter than its entry of ``negligible`` is the solver's noise.
    """
    norms = np.linalg.norm(jacobian, axis=0)
    scale = np.divide(1.0, norms, out=np.zeros_like(norms), where=norms > negligible)
    strengths, directions = np.linalg.eigh((jacobian * scale).T @ (jacobian * scale))
    resolved = strengths > _RESOLVED**2
    inverse = (directions[:, resolved] / strengths[resolved]) @ directions[:, resolved].T
    return inverse * np.outer(scale, scale), np.linalg.norm(directions[:, ~resolved], axis=1) > 0.05
