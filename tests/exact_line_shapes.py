"""The line shapes of the XY chain, from free fermions. It shares no code with the package."""

import numpy as np
from scipy.special import expit

_STEP = 0.5


def xy_transverse(J, D, T, h, k, omega, sigma, length=72):
    """A(k, w) / (1 - exp(-w / T)), convolved with a Gaussian: (len(k), len(omega)).

    On an open chain D is a shift of k, and <b_i(t) b+_j> a determinant.
    """
    levels, modes = np.linalg.eigh(
        h * np.eye(length) + np.hypot(J, D) / 2 * (np.eye(length, k=1) + np.eye(length, k=-1))
    )
    filled, sites, j = (modes * expit(-levels / T)) @ modes.T, np.arange(length), length // 2
    empty, times = np.eye(length) - filled, np.arange(0, 3.8 / sigma, _STEP)
    strings = np.where(sites < sites[:, None], -1.0, 1.0)
    series = []
    for t in times:
        U = (modes * np.exp(-1j * levels * t)) @ modes.T
        matrices = empty * strings[j] + ((filled @ U.conj()) * strings[:, None]) @ U
        columns = np.linalg.solve(matrices, empty[:, j, None])[..., 0]
        series.append((-1) ** j * np.linalg.det(matrices) * (U * columns).sum(axis=1))
    # When cold the correlations outlast the chain. A sharp end would leave ripples in k.
    fading = np.sin(np.pi / 2 * np.minimum(2.5 * (1 - np.abs(sites - j) / j), 1)) ** 2
    in_k = np.exp(-1j * np.outer(np.ravel(k) - np.arctan2(D, J), sites - j)) * fading @ np.transpose(series)
    weights = np.exp(-0.5 * (sigma * times) ** 2) * np.where(times > 0, _STEP, _STEP / 2) / np.pi
    return ((in_k * weights) @ np.exp(1j * np.outer(times, omega))).real


def xy_longitudinal(J, D, T, h, k, omega, sigma):
    """S^zz for the momentum k given to the sample."""
    q = np.linspace(0, 2 * np.pi, 2000, endpoint=False)
    before, after = (h + J * np.cos(p) + D * np.sin(p) for p in (q, q + np.reshape(k, (-1, 1))))
    weight = expit(-before / T) * expit(after / T)
    lines = np.exp(-0.5 * ((omega - (after - before)[..., None]) / sigma) ** 2) / (np.sqrt(2 * np.pi) * sigma)
    return (weight[..., None] * lines).mean(axis=1)


def distance(values, exact):
    return np.abs(values - exact).sum(axis=-1) / exact.sum(axis=-1)
