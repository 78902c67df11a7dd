"""One g for a model, from the tensors that symmetry gives the sites of a crystal."""

import numpy as np

from ..base.arrays import Index, Real
from ..base.errors import ValidityWarning, warn_accuracy

#: Relative differences below this are the round-off of a cell's digits.
_SAME = 1e-6


def tensors_on_sites(tensor: Real, turns: Real, images: Index) -> Real:
    """The g tensor of each site, given that the first site of each orbit has ``tensor``.

    Operation n rotates by turns[n], and takes site i to images[n, i].
    """
    rotated = turns @ tensor @ turns.swapaxes(1, 2)
    found = []
    misfit = 0.0
    for site, first in enumerate(images.min(axis=0)):
        own = rotated[images[:, first] == site]
        is_alone = (images[:, site] == site).all()  # then no rotation has to be chosen
        found.append(tensor if is_alone else own.mean(axis=0))
        misfit = max(misfit, 0.0 if is_alone else np.abs(own - found[-1]).max())
    if misfit > _SAME * np.abs(tensor).max():
        warn_accuracy(
            f"g lacks the symmetry of its site by {misfit:.2g}, and is averaged over it; its axes are "
            "Cartesian, with x along a and y in the plane of a and b",
            ValidityWarning,
        )
    return np.array(found)


def effective_g(tensors: Real) -> Real:
    """One tensor g from those of the sites (sites, 3, 3), which all have z along the field.

    A spin feels the field g^T z. Taking the root mean square of its length keeps Curie's law exact.
    """
    size = np.abs(tensors).max()
    felt = tensors[:, 2]
    along = np.linalg.norm(felt, axis=1)
    across = np.linalg.norm(felt[:, :2], axis=1).max()
    result = np.zeros((3, 3))
    result[2, 2] = np.sqrt((along**2).mean()) * np.sign(felt[0, 2])
    if np.abs(tensors - tensors[0]).max() <= _SAME * size:
        result[:2, :2] = tensors[0, :2, :2]
    else:
        values, axes = np.linalg.eigh((tensors[:, :2] @ tensors[:, :2].swapaxes(1, 2)).mean(axis=0))
        result[:2, :2] = axes * np.sqrt(values) @ axes.T
    flaws = []
    if np.ptp(along) > _SAME * size:
        flaws.append(f"g along the field spreads from {along.min():.4g} to {along.max():.4g} over the sites")
    if across > _SAME * size:
        flaws.append(
            f"a transverse field of up to {across / along.mean():.1%} of the applied one is left out"
        )
    if flaws:
        warn_accuracy(
            f"{', and '.join(flaws)}; the model takes the root mean square, g = {result[2, 2]:.4g}",
            ValidityWarning,
        )
    return result
