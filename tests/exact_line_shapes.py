"""The line shapes of the XY chain, from free fermions. It shares no code with the package."""

import numpy as np


def xy_transverse(J, D, T, h, k, omega, sigma, length=72):
    """A(k, w) / (1 - exp(-w / T)), convolved with a Gaussian: (len(k), len(omega)).

    On an open chain D is a shift of k, and <b_i(t) b+_j> a determinant.
    """
    levels, modes = np.linalg.eigh(
        h * np.eye(length) + np.hypot(J, D) / 2 * (np.eye(length, k=1) + np.eye(length, k=-1))
    )
    filled, sites, j = (modes / (np.exp(levels / T) + 1)) @ modes.T, np.arange(length), length // 2
    empty, times = np.eye(length) - filled, np.arange(0, 3.8 / sigma, 0.4)
    strings = np.where(sites < sites[:, None], -1.0, 1.0)
    series = []
    for t in times:
        U = (modes * np.exp(-1j * levels * t)) @ modes.T
        matrices = empty * strings[j] + ((filled @ U.conj()) * strings[:, None]) @ U
        columns = np.linalg.solve(matrices, empty[:, j, None])[..., 0]
        series.append((-1) ** j * np.linalg.det(matrices) * (U * columns).sum(axis=1))
    in_k = np.exp(-1j * np.outer(np.ravel(k) - np.arctan2(D, J), sites - j)) @ np.transpose(series)
    weights = np.exp(-0.5 * (sigma * times) ** 2) * np.where(times > 0, 0.4, 0.2) / np.pi
    return ((in_k * weights) @ np.exp(1j * np.outer(times, omega))).real


def xy_longitudinal(J, D, T, h, k, omega, sigma):
    """S^zz for the momentum k given to the sample."""
    q = np.linspace(0, 2 * np.pi, 2000, endpoint=False)
    before, after = (h + J * np.cos(p) + D * np.sin(p) for p in (q, q + np.reshape(k, (-1, 1))))
    weight = 1 / (np.exp(before / T) + 1) / (np.exp(-after / T) + 1)
    lines = np.exp(-0.5 * ((omega - (after - before)[..., None]) / sigma) ** 2) / (np.sqrt(2 * np.pi) * sigma)
    return (weight[..., None] * lines).mean(axis=1)


def distance(values, exact):
    return np.abs(values - exact).sum(axis=-1) / exact.sum(axis=-1)
