"""A solution as an instrument sees it: at some energies, through its resolution."""

import numpy as np

from ..base.arrays import Real
from ..spectra.cluster_lines import ClusterLines, gaussians
from ..spectra.line_shapes import Shapes, onto_edges
from ..spectra.self_energy import SelfEnergy
from ..spectra.structure_factor import thermal_masses
from .resolution import Resolution, full_widths, make_blur

#: A resolution may be this much finer than that of a solution, which covers rounding.
_ROUNDING = 0.999

Spectra = SelfEnergy | ClusterLines


class View:
    """Spectra (n, energies) at Cartesian momenta (n, dim)."""

    def __init__(self, spectra: Spectra, energies: Real, resolution: Resolution | None) -> None:
        self.model, self._spectra = spectra.model, spectra
        self.has_longitudinal = isinstance(spectra, ClusterLines)
        if isinstance(spectra, ClusterLines):
            own = spectra.resolution
            widths = full_widths(own if resolution is None else resolution, energies)
            asked = widths(energies)
            if not (asked >= _ROUNDING * own).all():
                raise ValueError(
                    f"resolution is {np.min(asked):g}, finer than the {own:g} of this solution; solve "
                    f"again with "
                    f"resolution={np.min(asked):g}"
                )
            # The lines are known before their own Gaussian, so applying the whole adds just what is missing.
            self._kernel = gaussians(energies, lambda x: np.fmax(np.nan_to_num(widths(x), posinf=0.0), own))
        elif resolution is None:
            raise ValueError("a solution of a boson method needs resolution=, the FWHM of a Gaussian")
        else:
            self._blur = make_blur(resolution, energies, float(np.abs(spectra.fine_frequencies).max()))

    def transverse(self, k: Real) -> Real:
        """S^xx. Weights are integrated, so no line is too narrow."""
        sigma, fractional = self._spectra, self.model.fractional(k)
        if isinstance(sigma, ClusterLines):
            return sigma.structure_factor(fractional, self._kernel, False)
        blur = self._blur

        def branch(sign: int) -> Real:
            def seen(shapes: Shapes) -> Real:
                return np.asarray(onto_edges(*thermal_masses(shapes, blur.nodes, sign, sigma)) @ blur.matrix)

            return sigma.evaluate(-sign * fractional, seen, blur.matrix.shape[1], scratch=blur.nodes.size)

        return (branch(1) + branch(-1)) / 4

    def longitudinal(self, k: Real) -> Real:
        """S^zz, if the solution ``has_longitudinal``."""
        assert isinstance(self._spectra, ClusterLines)
        return self._spectra.structure_factor(self.model.fractional(k), self._kernel, True)
