"""Spin mean-field theory: m_i = tanh[(h - sum_j J0_ij m_j) / 2T] / 2, where J0 sums Jz over bonds.

These are Eqs. (C.4) to (C.7) of Streib and Kopietz, arXiv:1507.04957.
"""

import numpy as np

from ...base.arrays import Index, Real
from ...base.errors import ConvergenceError
from ...base.numerics import find_root, logistic
from ...interface.point import Point, Request
from ...interface.quantities import ENTROPY
from ..common.free_particles import free_terms

_MOST_SWEEPS = 20000


def mean_field_point(request: Request) -> Point:
    """The mean-field solution. Equivalent sites stay equal, so a larger cell does not change the result."""
    model = request.model
    T = request.at.T
    h = request.at.h
    couplings = model.assemble(np.ones(len(model.ends)), model.interactions, np.zeros(model.site_count)).real
    kinds = _kinds_of_site(couplings)
    members = kinds[:, None] == np.unique(kinds)
    shares = members.mean(axis=0)
    J0 = (couplings @ members)[np.unique(kinds)]
    fields = _local_fields(J0, T, h)
    density = logistic(-fields / T)
    entropy, _, free = free_terms(fields, T, fermions=True)[ENTROPY:]
    # The moments answer a change of the local fields, and dT acts like the change -fields dT / T.
    response = np.linalg.solve(np.eye(len(J0)) + free[:, None] * J0, np.diag(free))
    energy = density * (h - J0 @ (1 - density) / 2)
    sums = (
        np.array([density, energy, entropy, fields * (response @ fields) / T, response.sum(axis=1)]) @ shares
    )
    return Point.from_sums(np.r_[sums, members @ density], np.inf)


def _kinds_of_site(couplings: Real) -> Index:
    """For each site, the first site that feels the same field from every kind of site."""
    kinds = np.zeros(len(couplings), np.int64)
    for _ in couplings:
        felt = np.c_[
            kinds, couplings @ (kinds[:, None] == np.unique(kinds)) / (np.abs(couplings).max() or 1.0)
        ]
        kinds = (np.abs(felt[:, None] - felt).max(axis=2) < 1e-12).argmax(axis=1)
    return kinds


def _local_fields(J0: Real, T: float, h: float) -> Real:
    """Minimise the free energy for one kind of site at a time, starting from the polarised state."""
    fields = np.full(len(J0), np.inf)
    for _ in range(_MOST_SWEEPS):
        before = fields.copy()
        for kind, row in enumerate(J0):
            others = np.delete(row, kind) @ np.tanh(np.delete(fields, kind) / (2 * T)) / 2
            fields[kind] = _local_field(row[kind], T, h - others)
        if np.abs(fields - before).max() <= 1e-13 * (T + np.abs(fields).max()):
            return fields
    raise ConvergenceError("mean-field theory is too close to its transition to converge")


def _local_field(J0: float, T: float, h: float) -> float:
    def excess(field: float) -> float:
        return float(field + J0 * np.tanh(field / (2 * T)) / 2 - abs(h))

    # Of several solutions the stable one has m along h; the lower end skips m = 0 of a ferromagnet at h = 0.
    low, high = 1e-12 * T, abs(h) + abs(J0) + T
    return (find_root(excess, low, high) if excess(low) < 0 else 0.0) * (-1 if h < 0 else 1)
