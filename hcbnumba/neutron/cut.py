"""Measured neutron intensities."""

from collections.abc import Hashable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..base import checks
from ..base.arrays import Real
from ..base.units import MEV_IN
from ..lattice.cell import Cell
from .cross_section import require_cell
from .form_factor import FormFactor, form_factor_values
from .resolution import Resolution, full_widths


class Cut:
    """Points that each have their own Q and energy: a scan, a slice or a powder map.

    Empty bins, which are NaN or 0 +- 0, are left out.

    Parameters
    ----------
    cell : Cell
        The cell to whose reciprocal lattice ``Q`` refers.
    name : str, optional
        The title of its plot.
    Q : (3,) or (n, 3)
        k_i - k_f, the momentum given to the sample, in r.l.u. of ``cell``. For a powder, |Q| in inverse
        angstrom: a number, or (n,).
    energy : number or (n,)
        Positive where the neutron loses energy.
    intensity, error : (n,)
        In any unit, but divided by k_f / k_i, as reduction programs do. A slice may be given as arrays of any
        one shape. With ``error=None`` a fit counts each point with 1 % of the size of the cut.
    T, B, field_direction, resolution, form_factor
        As for ``solve`` and ``intensity``. ``resolution`` may be left to a fit. A powder needs no direction,
        nor does a cut in the cell of a ``Crystal`` whose model knows it.
    energy_unit : "meV", "ueV", "THz", "1/cm" or "K", optional
        Of ``energy``, ``resolution``, ``energy_bin`` and ``exclude``. By default it is that of the model.
    Q_bin : (m, 3), optional
        Up to three vectors that span each bin, in r.l.u.; for a powder, its width.
    energy_bin : number or (n,), optional
        The width of each bin.
    exclude : (low, high) or a list of them, optional
        Energies to leave out, such as the elastic line.
    group : optional
        Cuts of one group share a scale in a fit. By default all do.
    powder : bool, optional
        Needed only for a powder of exactly three points.

    Examples
    --------
    >>> cell = hcb.neutron.Cell((5, 4, 3), primitive=[[1, 0, 0]])
    >>> len(hcb.neutron.Cut(1.2, [0.4, 0.5], [12, 80], [2, 6], cell=cell, T=1, B=0, resolution=0.1))
    2
    """

    def __init__(
        self,
        Q: ArrayLike,
        energy: ArrayLike,
        intensity: ArrayLike,
        error: ArrayLike | None,
        *,
        cell: Cell,
        T: float,
        B: float,
        field_direction: ArrayLike | None = None,
        resolution: Resolution | None = None,
        form_factor: FormFactor = None,
        energy_unit: str | None = None,
        Q_bin: ArrayLike | None = None,
        energy_bin: ArrayLike = 0.0,
        exclude: Any = None,
        group: Hashable = None,
        powder: bool | None = None,
        name: str = "",
    ) -> None:
        self.cell = require_cell(cell)
        self.T = checks.positive_number("T", T)
        self.B = checks.real_number("B", B)
        self.field_direction, self.resolution, self.form_factor = field_direction, resolution, form_factor
        self.energy_unit = None if energy_unit is None else checks.one_of("energy_unit", energy_unit, MEV_IN)
        self.group = group
        self.name = str(name)
        try:
            values, bars = np.broadcast_arrays(
                np.asarray(intensity, float), np.asarray(1.0 if error is None else error, float)
            )
        except (TypeError, ValueError):
            raise ValueError("intensity and error must be numbers of one shape") from None
        momenta = checks.real_array("Q", Q)
        self.powder = (
            (momenta.shape[-1:] != (3,) or momenta.shape == values.shape != (3,))
            if powder is None
            else bool(powder)
        )
        momenta = _spread("Q", momenta, values.shape if self.powder else (*values.shape, 3))
        energies, widths = (
            _spread(key, x, values.shape) for key, x in (("energy", energy), ("energy_bin", energy_bin))
        )
        kept = ~(
            np.isnan(values) | np.isnan(bars) | ((values == 0) & (bars == 0)) | is_excluded(energies, exclude)
        )
        if not kept.any():
            raise ValueError("the cut has no points that are neither empty nor excluded")
        if bad := int((kept & ~((bars > 0) & np.isfinite(bars + values))).sum()):
            raise ValueError(
                f"{bad} point(s) are infinite, or have an error that is not positive; make them NaN"
            )
        self.Q = momenta[kept]
        self.energy = energies[kept]
        self.energy_bin = np.abs(widths[kept])
        self.intensity = values[kept]
        self.error = None if error is None else bars[kept]
        self.Q_bin = _checked_bin(Q_bin, self.powder)
        self._check_instrument()

    def _check_instrument(self) -> None:
        if self.powder and (self.Q < 0).any():
            raise ValueError(
                "Q of a powder is |Q| and must not be negative; a crystal needs three numbers in r.l.u."
            )
        if self.field_direction is not None:
            self.cell.direction(self.field_direction)
        elif not (self.powder or self.cell.is_of_crystal):
            raise ValueError("a cut of a single crystal needs field_direction=, as [u, v, w] in its cell")
        if self.resolution is not None:
            full_widths(self.resolution, self.energy)
        form_factor_values(self.form_factor, np.ones(1), 2.0)

    def energy_factor(self, units: str) -> float:
        """The factor that converts its energies to those of a model in ``units``."""
        if self.energy_unit is None:
            return 1.0
        if units == "natural":
            raise ValueError(f"the cut has energies in {self.energy_unit}, and the model has units='natural'")
        return MEV_IN[self.energy_unit] / MEV_IN[units]

    def __len__(self) -> int:
        return self.energy.size

    def __repr__(self) -> str:
        name = f"{self.name} " if self.name else ""
        return f"<Cut {name}of {len(self)} points at T={self.T:g}, B={self.B:g}>"


def is_excluded(energies: Real, exclude: Any) -> Any:
    ranges = np.zeros((0, 2)) if exclude is None else np.atleast_2d(np.asarray(exclude))
    if ranges.dtype.kind not in "iuf" or ranges.shape[1:] != (2,) or not (ranges[:, 0] < ranges[:, 1]).all():
        raise ValueError(f"exclude must be (low, high) or a list of them, got {exclude!r}")
    return ((energies[..., None] >= ranges[:, 0]) & (energies[..., None] <= ranges[:, 1])).any(axis=-1)


def _spread(name: str, value: ArrayLike, shape: tuple[int, ...]) -> Real:
    array = checks.real_array(name, value)
    try:
        return np.broadcast_to(array, shape)
    except ValueError:
        raise ValueError(f"{name} has shape {array.shape}, and the intensities need {shape}") from None


def _checked_bin(Q_bin: ArrayLike | None, powder: bool) -> Real:
    """The vectors that span a bin, with the shape (m, 3), or (m, 1) for a powder."""
    width = 1 if powder else 3
    vectors = np.zeros((0, width)) if Q_bin is None else np.atleast_2d(checks.real_array("Q_bin", Q_bin))
    if vectors.shape[1:] != (width,) or len(vectors) > width:
        raise ValueError(f"Q_bin must be up to three vectors in r.l.u., or a powder's width; got {Q_bin!r}")
    return vectors
