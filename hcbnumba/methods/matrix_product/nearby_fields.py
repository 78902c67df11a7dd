"""Interpolation between fields that differ by a few T, which share one run."""

import numpy as np

from ...base.arrays import Real

_FEWEST_FIELDS = 3
#: Further Chebyshev points for each T in the range of the fields.
_FIELDS_PER_T = 1.2


def measured_fields(h: Real, beta: float) -> tuple[Real, Real]:
    """The fields in which to measure, and their interpolation weights (points, fields).

    If there are many close fields, as in a file whose field jitters, only Chebyshev points are measured.
    """
    distinct = np.unique(h)
    width = np.ptp(distinct)
    count = _FEWEST_FIELDS + int(_FIELDS_PER_T * width * beta)
    if distinct.size <= count:
        return distinct, 1.0 * (h[:, None] == distinct)
    nodes = -np.cos(np.pi * np.arange(count) / (count - 1))
    vander = np.polynomial.chebyshev.chebvander
    at_points = vander(2 * (h - distinct[0]) / width - 1, count - 1)
    return distinct[0] + width * (nodes + 1) / 2, at_points @ np.linalg.inv(vander(nodes, count - 1))
