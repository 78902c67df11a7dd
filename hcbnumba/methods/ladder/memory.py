"""The estimate of the memory that a ladder approximation needs, on either frequency axis."""

import math

from ...base.arrays import Shape
from ...lattice.channels import pair_count
from ...lattice.network import Network
from ...lattice.symmetry import mesh_operations

_FLOAT_BYTES = 8.0
#: The memory of index tables and fields at each mesh point, for each element of a matrix over the sites.
_BYTES_PER_ELEMENT = 1200
#: The same for each component of the vertex.
_BYTES_PER_PAIR = 100
#: Points on mirror lines add rows. This is their number over that of the mesh divided by its symmetries.
_SPARE_ROWS = 1.03


def expected_rows(model: Network, kmesh: Shape) -> int:
    """An estimate of the number of stored momenta, made without building the mesh."""
    points = math.prod(kmesh)
    return min(points, int(_SPARE_ROWS * points / len(mesh_operations(model, kmesh))) + max(kmesh))


def ladder_memory(model: Network, kmesh: Shape, full: bool, per_entry: float, per_pair: float) -> float:
    """The bytes needed, given the floats for each entry of a line and for each component of the vertex."""
    elements = model.site_count**2
    pairs = pair_count(model, full)
    arrays = _FLOAT_BYTES * expected_rows(model, kmesh) * (elements * per_entry + pairs * per_pair)
    return arrays + math.prod(kmesh) * (_BYTES_PER_ELEMENT * elements + _BYTES_PER_PAIR * pairs)
