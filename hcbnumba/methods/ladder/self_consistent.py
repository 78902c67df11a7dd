"""One point by a self-consistent method: mesh refinement, the dilute limit and the derivatives."""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ...base.arrays import Shape
from ...base.errors import ConvergenceError, FieldError
from ...interface.point import Point, Request
from ...interface.quantities import BULK_COUNT, DENSITY, DERIVATIVES, ENERGY, ENTROPY
from ...lattice.channels import Channels, channels_on
from ...lattice.growth import growing_meshes, mesh_for_length, thermal_length
from ...model import Conditions
from ..common.free_particles import free_point
from .bound_states import binding_energy
from .correction import Correction, Split
from .equilibrium import Equilibrium
from .hartree_fock import HartreeFock

#: Above this gap / T, free bosons are summed exactly and only the correction to them is computed.
_DILUTE_FROM = 2.0
#: The relative step of the central differences. Its square is the size of their error.
_STEP = 3e-3
#: A derivative has up to this many times the relative error that the mesh leaves in a value.
_MESH_IN_SLOPES = 16
#: Up to this error of its values, the coarser of two meshes serves for the derivatives.
_HARMLESS_MESH_ERROR = 1e-6
_MOST_POINTS = 2**18
_MOST_REFINEMENTS = 8
#: By dimension: how much longer a first mesh must be if the usual one has no solution.
_RETRY_LENGTHS = (4, 2, 1.5)
TRY_CLUSTERS = 'method="clusters" takes any field'


def require_field(at: Conditions) -> None:
    if abs(at.h) <= 1e-12 * at.T:
        raise FieldError(
            f"B or gap gives a Zeeman energy h = {at.h:.3g}, and the boson methods need h > 0 or h < 0: "
            f"at h = 0 the density is 1/2 and the spectral function has no weight; {TRY_CLUSTERS}"
        )


def require_some_field(conditions: Sequence[Conditions]) -> None:
    require_field(max(conditions, key=lambda at: abs(at.h) / at.T))


@dataclass(frozen=True)
class SelfConsistent:
    kind: type[Equilibrium]
    full: bool = False  #: whether Jz is summed in the T-matrix too

    @property
    def is_sharp(self) -> bool:
        """Whether its lines have no width."""
        return self.kind is HartreeFock

    def __call__(self, request: Request) -> Point:
        model, at, kmesh, tol = request[:4]
        require_field(at)
        gap = at.gap if kmesh is None else float(self._channels(request, kmesh).mesh.energies.min() + at.h)
        dilute = gap > _DILUTE_FROM * at.T
        free = (
            free_point(model, at, kmesh, tol / 10)
            if dilute
            else Point.from_sums(np.zeros(BULK_COUNT + model.site_count), 0)
        )
        # The correction is smaller than the result by about exp(-suppression), and needs fewer digits.
        suppression = max(0.0, (gap - self.binding(request)) / at.T) if dilute else 0.0
        if suppression > np.log(1e3 / tol):
            return free
        split = Split(free, dilute, min(0.1, tol * np.exp(suppression)))
        if kmesh is None and request.refine:
            correction, point = self._refine(request, split)
        else:
            # Derivatives are the more sensitive, so the mesh that gave them is kept.
            kept = kmesh or max(request.warm, key=lambda shape: (bool(request.warm[shape].responses), shape))
            correction, point = self._on_mesh(request, kept, split)
        if not point.density > 0 or point.entropy < -1e-6:
            if point.density == 0:
                return free
            raise ConvergenceError("the fixed point is unphysical: its density or entropy is negative")
        point.error += free.error + correction.error(point)
        _differentiate(point, correction, free, request)
        return point

    def _channels(self, request: Request, shape: Shape) -> Channels:
        return channels_on(request.model, shape, self.full)

    def binding(self, request: Request) -> float:
        """The binding energy of the lowest pair that these equations know."""
        if not self.full or all(bond.Jz >= 0 for bond in request.model.bonds):
            return 0.0
        return binding_energy(self._channels(request, request.kmesh or mesh_for_length(request.model, 16)))

    def _on_mesh(self, request: Request, shape: Shape, split: Split) -> tuple[Correction, Point]:
        correction = Correction(self.kind, self._channels(request, shape), request, split)
        point = Point.from_sums(
            split.free.sums + np.insert(correction.values, DERIVATIVES.start, [np.nan] * 2),
            math.prod(shape) * request.model.site_count,
        )
        point.warm[shape] = correction.warm
        return correction, point

    def _refine(self, request: Request, split: Split) -> tuple[Correction, Point]:
        """Grow the mesh until two in a row agree, and keep the finer one."""
        model = request.model
        T = request.at.T
        length = thermal_length(model, T, split.digits)
        most = _MOST_POINTS // model.site_count**2
        try:
            shape = next(meshes := growing_meshes(model, length, most))
            correction, point = self._on_mesh(request, shape, split)
        except ConvergenceError:  # below saturation a small cluster loses its solution first
            shape = next(meshes := growing_meshes(model, length * _RETRY_LENGTHS[model.dim - 1], most))
            correction, point = self._on_mesh(request, shape, split)
        old = self._channels(request, shape).mesh.folding
        for shape in itertools.islice(meshes, _MOST_REFINEMENTS):
            new = self._channels(request, shape).mesh.folding
            table = old.resample(correction.warm.table, new)
            old = new
            finer = request._replace(warm={shape: correction.warm._replace(table=table)})
            coarse, cheaper = point, correction
            correction, point = self._on_mesh(finer, shape, split)
            point.warm.update(coarse.warm)
            point.error = _relative_change(point, coarse, request)
            if point.error <= max(request.tol, 3 * correction.error(point)):
                break
        if point.error < _HARMLESS_MESH_ERROR:
            correction.coarser = cheaper, point.error * _MESH_IN_SLOPES
        return correction, point


def energy_scale(density: float, energy: float, T: float, coupling: float) -> float:
    """The size against which an error of the energy is measured. The energy itself passes through 0."""
    return abs(energy) + density * min(T, coupling) / 4


def _relative_change(point: Point, other: Point, request: Request) -> float:
    energy = energy_scale(point.density, point.energy, request.at.T, request.model.largest_coupling)
    scales = np.maximum(np.abs([point.density, energy, point.entropy]), 1e-300)
    return float((np.abs(point.sums - other.sums)[[DENSITY, ENERGY, ENTROPY]] / scales).max())


def _differentiate(point: Point, correction: Correction, free: Point, request: Request) -> None:
    """Add chi and C to a point, by Eqs. (5.11) and (5.14), as central differences in h and 1/T.

    The violation of Maxwell's relation between them enters their error.
    """
    T, h = request.at.T, request.at.h
    share = abs(correction.values[DENSITY]) / point.density
    # A small correction may have a larger truncation error, and needs a larger step against round-off.
    step = min(0.05, _STEP / np.sqrt(share + 1e-30))
    differenced, mesh_error = correction.coarser or (correction, 0.0)
    # The correction goes with the square of the fugacity, which doubles its curvature.
    errors = [2 * share * step**2, point.error, mesh_error]
    if "T" in request.derivatives:
        # Things change with 1/T on the scale of the activation energy, or of the couplings if T is above.
        hot = min(1.0, (request.model.coupling_sum + h) / T)
        beta_step = min(0.1, step / max(hot, point.energy / (point.density * T)))
        change, distance = differenced.difference("T", beta_step, request.warm)
        by_T = -change / (beta_step * T)
        point.specific_heat = float(free.specific_heat + by_T[ENERGY])
        # At high T, C is a small change of a large energy.
        noise = abs(point.energy) * max(correction.error(point), share * distance) / (beta_step * T)
        errors.append(noise / max(abs(point.specific_heat), 1e-300))
    if "h" in request.derivatives:
        h_step = min(step * T, 0.05 * h)
        by_h = differenced.difference("h", h_step / T, request.warm)[0] / h_step
        point.susceptibility = float(free.susceptibility - by_h[DENSITY])
        if "T" in request.derivatives:
            # Its violation is made of those errors, and counts only where it shows them to be larger.
            errors = [
                max(
                    sum(errors),
                    abs(by_h[ENERGY] + T * by_T[DENSITY] - differenced.values[DENSITY]) / point.density,
                )
            ]
    point.warm[differenced.shape] = differenced.warm
    point.derivative_error = float(sum(errors))
