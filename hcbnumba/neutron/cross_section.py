"""The magnetic cross-section of unpolarised neutrons.

I(Q, E) = (g / 2)^2 F(Q)^2 [(1 + Qz^2 / Q^2) S^xx(Q, E) + (1 - Qz^2 / Q^2) S^zz(Q, E)] per spin, with z along
the field. Multiplied by (gamma r0)^2 kf / ki, it is d^2 sigma / dOmega dE. S^xy cancels. The ladder
approximations have no S^zz.
"""

import re
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from ..base import checks
from ..base.arrays import Real
from ..base.errors import warn_accuracy
from ..base.units import inverse_unit, labels, unit_names
from ..lattice.cell import Cell, Path
from ..model import SpinModel
from ..spectra.solution import Solution, require_solution
from .form_factor import FormFactor, form_factor_values
from .powder import MOST_MOMENTA, Meshes, Polarisation, averaged, table_size
from .resolution import Resolution
from .view import View

if TYPE_CHECKING:
    import xarray as xr

#: The last two are Mantid's names.
_CONVENTIONS = {"ki-kf": 1, "kf-ki": -1, "inelastic": 1, "crystallography": -1}
#: The number of momenta that are compared with their opposites.
_COMPARED_MOMENTA = 12
#: They count as equal within this fraction of the peak.
_SAME_INTENSITY = 5e-3
#: A table for a powder may take this many times the momenta of a direct average over directions.
_TABLE_SHARE = 6
#: The directions of that direct average, which replaces a larger table.
_DIRECTIONS = 1000
#: Two directions are the same within this angle in radians, which allows for typing them with three digits.
_SAME_DIRECTION = 2e-3


def intensity(
    solution: Solution,
    cell: Cell,
    hkl: ArrayLike | Path,
    energies: ArrayLike,
    *,
    field_direction: ArrayLike | None = None,
    resolution: Resolution | None = None,
    form_factor: FormFactor = None,
    convention: str | None = None,
) -> "xr.DataArray":
    """The intensity per spin and unit of energy, with dimensions (q, energy).

    Parameters
    ----------
    solution : Solution
        A result of ``solve``.
    cell : Cell
        Where the model lies in the crystal.
    hkl : (n, 3) or Path
        Momentum transfers in r.l.u. of ``cell``.
    energies : (m,)
        Energy transfers; positive where the neutron loses energy. Each value of the result is
        independent of the others that are asked for.
    field_direction : (3,)
        [u, v, w], the direction u a + v b + w c of the field and of the model's z axis. A model that knows
        its direction supplies it, and refuses another.
    resolution : number, function of the energy transfer, or rows (energy, FWHM)
        The FWHM of a Gaussian. A table is linear between its rows. A solution may have its
        own, which is the default and the finest; only what is missing is added.
    form_factor : str, function of |Q| in inverse angstrom, or None
        An ion such as "Cu2+". None is F = 1.
    convention : "kf-ki" or "ki-kf"
        Which of them ``hkl`` is; it matters only with D. The default is "kf-ki", the k of
        ``structure_factor``. Cuts, Horace and Mantid use "ki-kf", the momentum given to the sample.

    Returns
    -------
    xarray.DataArray
        Per spin, in the inverse of the model's unit of energy.

    Examples
    --------
    >>> sol = hcb.solve(hcb.models.xy_chain(), T=1, B=2)
    >>> cell = hcb.neutron.Cell((5, 4, 3), primitive=[[1, 0, 0]])
    >>> hcb.neutron.intensity(sol, cell, [0.5, 0, 0], [1, 2], field_direction=(0, 0, 1), resolution=0.2).shape
    (1, 2)
    """
    import xarray as xr

    points = checks.momenta("hkl", hkl.points if isinstance(hkl, Path) else hkl, 3)
    if points.ndim > 2:
        raise ValueError(f"hkl must have shape (n, 3), got {points.shape}")
    points = np.atleast_2d(points)
    sign = momentum_sign("kf-ki" if convention is None else convention)
    transfers, view = _prepare(solution, cell, energies, resolution)
    field_direction = direction_of_field(solution.model, cell, field_direction)
    values = crystal_intensity(view, cell, -sign * points, field_direction, form_factor)
    if convention is None and solution.model.couplings[:, 2].any():
        sample = slice(None, None, 1 + len(points) // _COMPARED_MOMENTA)
        other = crystal_intensity(view, cell, -points[sample], field_direction, form_factor)
        if np.abs(other - values[sample]).max() > _SAME_INTENSITY * values.max():
            warn_accuracy(
                "with D the intensity depends on the sign of Q, and hkl was taken as kf - ki; give "
                "convention='kf-ki' to confirm that, or 'ki-kf' as Horace and Mantid have it"
            )
    size = np.linalg.norm(cell.cartesian(points), axis=1)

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
    resolution: Resolution | None = None,
    form_factor: FormFactor = None,
    field_direction: ArrayLike | None = None,
    directions: int | None = None,
) -> "xr.DataArray":
    """``intensity`` averaged over all directions of Q, to 0.5 % of its peak.

    Every grain has the spectrum of ``solution``, which is exact for Heisenberg bonds.

    Parameters
    ----------
    solution, cell, energies, resolution, form_factor
        As for ``intensity``.
    Q : (n,) array
        The sizes of the momentum transfer, in inverse angstrom.
    field_direction : (3,), optional
        [u, v, w] in the cell. With it the field is fixed in the crystal, and the polarisation factor is
        averaged too. By default the field is perpendicular to Q, as in a vertical magnet.
    directions : int, optional
        The number of directions to sample, in place of the closed form.

    Returns
    -------
    xarray.DataArray
        With dimensions (Q, energy), in the units of ``intensity``.

    Examples
    --------
    >>> sol = hcb.solve(hcb.models.xy_chain(), T=1, B=2)
    >>> cell = hcb.neutron.Cell((5, 4, 3), primitive=[[1, 0, 0]])
    >>> hcb.neutron.powder_intensity(sol, cell, [0.5, 1], [1, 2, 3], resolution=0.2).shape
    (2, 3)
    """
    import xarray as xr

    sizes = checks.real_axis("Q", Q)
    if (sizes < 0).any():
        raise ValueError("Q must not be negative")
    transfers, view = _prepare(solution, cell, energies, resolution)
    field_direction = direction_of_field(solution.model, cell, field_direction, powder=True)
    values = powder_average(
        view,
        cell,
        sizes,
        field_direction,
        form_factor,
        None if directions is None else checks.whole_number("directions", directions),
    )
    coords = {"Q": ("Q", sizes, labels("1/angstrom", "|Q|"))}
    return _labelled(xr.DataArray(values, coords, ("Q", "energy")), solution, transfers)


def momentum_sign(convention: Any) -> int:
    """The sign that converts a momentum in this convention to the one that the sample receives."""
    spelled = re.sub(r"[\s_]", "", convention.lower()) if isinstance(convention, str) else convention
    return _CONVENTIONS[checks.one_of("convention", spelled, _CONVENTIONS)]


def direction_of_field(
    model: SpinModel, cell: Cell, given: ArrayLike | None, powder: bool = False
) -> ArrayLike | None:
    """The field's direction [u, v, w] in ``cell``, from the user or the model. A powder needs none."""
    if powder and given is None:
        return None
    if model.field_axis is None or len(cell.primitive) != model.dim:
        if given is None:
            raise ValueError("a single crystal needs field_direction=, as [u, v, w] in its cell")
        return given
    own = model.field_axis @ np.linalg.inv(model.lattice) @ cell.primitive
    if given is None:
        return np.asarray(own)
    overlap = cell.direction(given) @ cell.direction(own)
    # Only D tells a direction from its opposite.
    if (overlap if model.hoppings.imag.any() else abs(overlap)) < np.cos(_SAME_DIRECTION):
        shown = (np.round(own / np.abs(own).max(), 4) + 0.0).tolist()
        raise ValueError(
            f"field_direction={given!r} is not the {shown} for which the model was built; "
            "build it again for this direction, or leave the argument out"
        )
    return given


def _prepare(
    solution: Solution, cell: Cell, energies: ArrayLike, resolution: Resolution | None
) -> tuple[Real, View]:
    require_solution("solution", solution)
    require_cell(cell)
    transfers = checks.real_axis("energies", energies)
    view = View(solution.sigma, transfers, resolution)
    solution.warn_about_line_shapes(for_neutrons=True)
    return transfers, view


def require_cell(cell: Any) -> Cell:
    if not isinstance(cell, Cell):
        raise ValueError(f"cell must be a neutron.Cell, got {type(cell).__name__}")
    return cell


def channel_weights(
    model: SpinModel, cell: Cell, hkl: Real, field_direction: ArrayLike | None, form_factor: FormFactor
) -> Real:
    """The weights (2, n, 1) of S^xx and S^zz at hkl (n, 3). Without a direction, the field is across Q."""
    Q = cell.cartesian(hkl)
    squares = (Q**2).sum(axis=1)
    weights = []
    for isotropic, tensor in _polarisations(model, cell, field_direction):
        # At Q = 0 the direction is averaged over.
        along = np.divide(
            ((Q @ tensor) * Q).sum(axis=1),
            squares,
            out=np.full(len(Q), np.trace(tensor) / 3),
            where=squares > 0,
        )
        weights.append(isotropic - along)
    return np.array(weights)[..., None] * _squared_form_factors(model, np.sqrt(squares), form_factor)


def _polarisations(model: SpinModel, cell: Cell, field_direction: ArrayLike | None) -> list[Polarisation]:
    """The polarisation factors Tr[(1 - q q) g g^T] / 4 of the spin across the field and along it."""
    across, along = model.g_tensor[:, :2] / 2, model.g_tensor[:, 2:] / 2
    if field_direction is None:
        return [
            Polarisation(share * (own**2).sum(), np.zeros((3, 3)))
            for share, own in ((0.5, across), (1.0, along))
        ]
    frame = cell.frame(field_direction)
    return [Polarisation((own**2).sum(), frame.T @ own @ own.T @ frame) for own in (across, along)]


def _squared_form_factors(model: SpinModel, sizes: Real, form_factor: FormFactor) -> Real:
    across = np.sqrt((model.g_tensor[:, :2] ** 2).sum() / 2)
    return np.array([form_factor_values(form_factor, sizes[:, None], g) ** 2 for g in (across, model.g)])


def weighted_channels(view: View, k: Real, weights: Real) -> Real:
    values = weights[0] * view.transverse(k)
    if view.has_longitudinal and weights[1].max() > 1e-12:
        values += weights[1] * view.longitudinal(k)
    return values


def crystal_intensity(
    view: View, cell: Cell, hkl: Real, field_direction: ArrayLike | None, form_factor: FormFactor
) -> Real:
    """The intensities (n, energies) at hkl (n, 3) = k_f - k_i."""
    weights = channel_weights(view.model, cell, hkl, field_direction, form_factor)
    return weighted_channels(view, cell.model_momenta(view.model, hkl), weights)


def powder_average(
    view: View,
    cell: Cell,
    sizes: Real,
    field_direction: ArrayLike | None,
    form_factor: FormFactor,
    directions: int | None = None,
    meshes: Meshes | None = None,
) -> Real:
    """The powder intensities (sizes, energies).

    Directions are sampled if their number is given, or if the closed form would take far more work.
    """
    cell.model_momenta(view.model, np.zeros(3))  # refuses a cell that does not fit
    if directions is None and table_size(view) < min(_TABLE_SHARE * _DIRECTIONS * sizes.size, MOST_MOMENTA):
        factors = _squared_form_factors(view.model, sizes, form_factor)
        weights = _polarisations(view.model, cell, field_direction)
        meshes = {} if meshes is None else meshes
        channels = [False, True] if view.has_longitudinal else [False]
        return np.sum(
            [factors[+zz] * averaged(view, cell, sizes, zz, weights[zz], meshes) for zz in channels], axis=0
        )
    sphere = cell.rlu(_fibonacci_sphere(directions or _DIRECTIONS))
    return np.array(
        [
            crystal_intensity(view, cell, size * sphere, field_direction, form_factor).mean(axis=0)
            for size in sizes
        ]
    )


def _fibonacci_sphere(count: int) -> Real:
    height = 1 - (2 * np.arange(count) + 1) / count
    angle = np.pi * (3 - np.sqrt(5)) * np.arange(count)
    radius = np.sqrt(1 - height**2)
    return np.stack([radius * np.cos(angle), radius * np.sin(angle), height], axis=1)


def _labelled(values: "xr.DataArray", solution: Solution, energies: Real) -> "xr.DataArray":
    unit = unit_names(solution.model.units)["energy"]
    values = values.assign_coords(energy=("energy", energies, labels(unit, "energy transfer"))).rename(
        "intensity"
    )
    return values.assign_attrs(
        labels(inverse_unit(unit), "intensity per spin"), T=solution.T, B=solution.B, method=solution.method
    )
