"""Where the ladder approximations are known to be poor.

docs/accuracy.md has the measurements behind each threshold.
"""

import numpy as np

from ...interface.point import Request
from ...lattice.channels import channels_on
from ...lattice.growth import mesh_for_length
from .bound_states import binding_energy
from .self_consistent import SelfConsistent

_CHECK = 'method="auto" states its own error, and compare_methods() shows this one'
#: From this density on, the approximate line is 10 % from the exact one at a resolution of 0.235 J.
DENSE_FOR_LINES = 0.015
#: In units of J, and just below 0.1, so that a gap of 0.1 J passes whatever its round-off.
SMALL_GAP = 0.0999


def point_caveat(equations: SelfConsistent, request: Request, density: float) -> str:
    """Why the method may be off by 5 % or more at this point, beyond its usual error. It is "" otherwise."""
    model, at = request.model, request.at
    if not np.isfinite(density):
        return ""
    J = model.largest_coupling
    if at.gap < SMALL_GAP * J and at.gap / 3 < at.T < 0.5 * J + max(0.0, -at.gap):
        return (
            "the gap is below 0.1 J at low T, where the expansion in the density breaks down, and the "
            f"density is off by 5 to 25 % or more; {_CHECK}"
        )
    attraction = float(model.per_site(np.maximum(-model.interactions, 0.0)).max())
    if attraction:
        # Hartree-Fock for Jz misses the pairs themselves, while the full approximation misses only larger
        # groups.
        allowance = 1.0 if equations.full else 0.25
        binding = binding_energy(channels_on(model, request.kmesh or mesh_for_length(model, 16), True))
        pairs = binding > 0 and attraction >= at.T and binding - at.gap > at.T * np.log(0.06 * allowance)
        enhancement = 2 * attraction / at.T * density * (1 - density) * (1 - 2 * density)
        if pairs or enhancement > 0.2 * allowance:
            return (
                "Jz < 0 attracts the magnons and their bound states are populated, so the density is off by "
                f"5 to 30 % or more; {_CHECK}"
            )
    if equations.is_sharp and density > 0.25:
        return (
            "the density exceeds 0.25, and is too high by 20 % or more without the hard core; "
            "use a ladder approximation"
        )
    return ""


def line_shape_caveat(name: str, equations: SelfConsistent, density: float, meets_data: bool) -> str:
    """A warning that the line shapes are poor at this density, or "".

    The paper's method exists to give the paper's curves, so it warns only when they are compared with data.
    """
    if not (meets_data or equations.full) or not min(density, 1 - density) > DENSE_FOR_LINES:
        return ""
    return (
        f"the line shapes of method={name!r} are off by 10 % or far more at a density of {density:.2g}, "
        "however small spectrum_error is; "
        'to compare with experiment, solve with method="clusters" and a resolution'
    )
