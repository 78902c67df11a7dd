"""The transverse magnetic cross-section of unpolarised neutrons.

I(Q, E) = (g / 2)^2 F(Q)^2 (1 + Qz^2 / Q^2) S^xx(Q, E) per spin, with z along the field. Times
(gamma r0)^2 kf / ki it is d^2 sigma / dOmega dE. S^zz is not included, and S^xy cancels.
"""

from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from ..base import checks
from ..base.arrays import Real
from ..base.units import labels, unit_names
from ..lattice.cell import Cell, Path
from ..spectra.line_shapes import Shapes, onto_edges
from ..spectra.solution import Solution, require_solution
from ..spectra.structure_factor import thermal_masses
from .form_factor import FormFactor, form_factor_values
from .resolution import Blur, Resolution, make_blur

if TYPE_CHECKING:
    import xarray as xr


def intensity(
    solution: Solution,
    cell: Cell,
    hkl: ArrayLike | Path,
    energies: ArrayLike,
    *,
    field_direction: ArrayLike,
    resolution: Resolution,
    form_factor: FormFactor = None,
) -> "xr.DataArray":
    """The intensity per spin and unit of energy, with dimensions (q, energy).

    Parameters
    ----------
    hkl : (n, 3) or Path
        Momentum transfers in r.l.u. of ``cell``.
    energies : (m,)
        Energy transfers; positive where the neutron loses energy. Each value of the result is
        independent of the others that are asked for.
    field_direction : (3,)
        [u, v, w], the direction u a + v b + w c of the field and of the model's z axis.
    resolution : number, function of the energy transfer, or rows (energy, FWHM)
        The FWHM of a Gaussian. A table is linear between its rows.
    form_factor : str, function of |Q| in inverse angstrom, or None
        An ion such as "Cu2+". None is F = 1.
    """
    import xarray as xr

    points = checks.momenta("hkl", hkl.points if isinstance(hkl, Path) else hkl, 3)
    if points.ndim > 2:
        raise ValueError(f"hkl must have shape (n, 3), got {points.shape}")
    points = np.atleast_2d(points)
    transfers, blur = _prepare(solution, cell, energies, resolution)
    Q = cell.cartesian(points)
    size = np.linalg.norm(Q, axis=1)
    factor = _polarisation(solution, cell, Q, field_direction) * _form_squared(solution, form_factor, size)
    values = factor[:, None] * _blurred(solution, cell.model_momenta(solution.model, points), blur)

    coords: dict[str, Any] = {
        name: ("q", points[:, axis], labels("r.l.u.", name)) for axis, name in enumerate("hkl")
    }
    coords["Q"] = ("q", size, labels("1/angstrom", "|Q|"))
    if isinstance(hkl, Path):
        corners = {"ticks": hkl.ticks, "names": list(hkl.names)}
        coords["distance"] = ("q", hkl.distance, {"long_name": "distance along the path", **corners})
    return _labelled(xr.DataArray(values, coords, ("q", "energy")), solution, transfers)


def powder_intensity(
    solution: Solution,
    cell: Cell,
    Q: ArrayLike,
    energies: ArrayLike,
    *,
    resolution: Resolution,
    form_factor: FormFactor = None,
    field_direction: ArrayLike | None = None,
    directions: int = 400,
) -> "xr.DataArray":
    """``intensity`` averaged over evenly spread ``directions`` of Q, with dimensions (Q, energy).

    ``Q`` is in inverse angstrom. By default the field is perpendicular to Q, as in a vertical magnet,
    and every grain has the spectrum of ``solution``, which is exact for Heisenberg bonds. With a
    ``field_direction`` the field is fixed in the crystal, and the polarisation factor is averaged too.
    """
    import xarray as xr

    sizes = checks.real_axis("Q", Q)
    if (sizes < 0).any():
        raise ValueError("Q must not be negative")
    transfers, blur = _prepare(solution, cell, energies, resolution)
    sphere = _fibonacci_sphere(checks.whole_number("directions", directions))
    polarisation = _polarisation(solution, cell, sphere, field_direction)
    factor = _form_squared(solution, form_factor, sizes) / len(sphere)
    shells = (cell.model_momenta(solution.model, cell.rlu(size * sphere)) for size in sizes)
    values = factor[:, None] * np.array([polarisation @ _blurred(solution, k, blur) for k in shells])
    coords = {"Q": ("Q", sizes, labels("1/angstrom", "|Q|"))}
    return _labelled(xr.DataArray(values, coords, ("Q", "energy")), solution, transfers)


def _prepare(
    solution: Solution, cell: Cell, energies: ArrayLike, resolution: Resolution
) -> tuple[Real, Blur]:
    require_solution("solution", solution)
    if not isinstance(cell, Cell):
        raise ValueError(f"cell must be a neutron.Cell, got {type(cell).__name__}")
    transfers = checks.real_axis("energies", energies)
    return transfers, make_blur(resolution, transfers, float(np.abs(solution.sigma.fine_frequencies).max()))


def _polarisation(solution: Solution, cell: Cell, Q: Real, field_direction: ArrayLike | None) -> Real:
    """Tr[(1 - Q Q / Q^2) g g^T] / 4 over the spin components across the field, for Q (n, 3)."""
    across = solution.model.g_tensor[:2, :2]
    total = (across**2).sum() / 4
    if field_direction is None:  # Q takes every direction across the field
        return np.full(len(Q), total / 2)
    along, squares = ((Q @ cell.frame(field_direction)[:2].T @ across) ** 2).sum(axis=1), (Q**2).sum(axis=1)
    # At Q = 0 the direction is undefined, and is averaged over.
    return total - np.divide(along, 4 * squares, out=np.full(len(Q), total / 3), where=squares > 0)


def _form_squared(solution: Solution, form_factor: FormFactor, Q: Real) -> Real:
    g_across = float(np.linalg.norm(solution.model.g_tensor[:2, :2]) / np.sqrt(2))
    return form_factor_values(form_factor, Q, g_across) ** 2


def _blurred(solution: Solution, k: Real, blur: Blur) -> Real:
    """S^xx (n, energies) seen through the resolution. Weights are integrated, so no line is too narrow."""
    sigma, fractional, size = solution.sigma, solution.model.fractional(k), blur.matrix.shape[1]

    def branch(sign: int) -> Real:
        def seen(shapes: Shapes) -> Real:
            return np.asarray(onto_edges(*thermal_masses(shapes, blur.nodes, sign, sigma)) @ blur.matrix)

        return sigma.evaluate(-sign * fractional, seen, size, scratch=blur.nodes.size)

    return (branch(1) + branch(-1)) / 4


def _fibonacci_sphere(count: int) -> Real:
    height, angle = 1 - (2 * np.arange(count) + 1) / count, np.pi * (3 - np.sqrt(5)) * np.arange(count)
    radius = np.sqrt(1 - height**2)
    return np.stack([radius * np.cos(angle), radius * np.sin(angle), height], axis=1)


def _labelled(values: "xr.DataArray", solution: Solution, energies: Real) -> "xr.DataArray":
    unit = unit_names(solution.model.units)["energy"]
    values = values.assign_coords(energy=("energy", energies, labels(unit, "energy transfer"))).rename(
        "intensity"
    )
    return values.assign_attrs(
        labels(f"1/{unit}", "intensity per spin"), T=solution.T, B=solution.B, method=solution.method
    )
