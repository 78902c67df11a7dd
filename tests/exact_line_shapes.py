"""The line shapes of the XY chain, from free fermions. It shares no code with the package."""

import numpy as np
from scipy.special import expit

_STEP = 0.5


def xy_transverse(J, D, T, h, k, omega, sigma, length=72):
    """A(k, w) / (1 - exp(-w / T)), convolved with a Gaussian: (len(k), len(omega)). D is a shift of k."""
    times = np.arange(0, 3.8 / sigma, _STEP)
    hopping = np.hypot(J, D)
    series = _on_open_chain(hopping, T, h, times, length) if T else _on_ring(hopping, h, times, 2 * length)
    half = series.shape[1] // 2
    apart = np.arange(series.shape[1]) - half
    # When cold the correlations outlast the chain. A sharp end would leave ripples in k.
    fading = np.sin(np.pi / 2 * np.minimum(2.5 * (1 - np.abs(apart) / half), 1)) ** 2
    in_k = np.exp(-1j * np.outer(np.ravel(k) - np.arctan2(D, J), apart)) * fading @ series.T
    weights = np.exp(-0.5 * (sigma * times) ** 2) * np.where(times > 0, _STEP, _STEP / 2) / np.pi
    return ((in_k * weights) @ np.exp(1j * np.outer(times, omega))).real


def _on_open_chain(J, T, h, times, length):
    """<b_i(t) b+_j> for the middle site j, as a determinant."""
    levels, modes = np.linalg.eigh(h * np.eye(length) + J / 2 * (np.eye(length, k=1) + np.eye(length, k=-1)))
    filled, sites, j = (modes * expit(-levels / T)) @ modes.T, np.arange(length), length // 2
    empty = np.eye(length) - filled
    strings = np.where(sites < sites[:, None], -1.0, 1.0)
    series = []
    for t in times:
        U = (modes * np.exp(-1j * levels * t)) @ modes.T
        matrices = empty * strings[j] + ((filled @ U.conj()) * strings[:, None]) @ U
        columns = np.linalg.solve(matrices, empty[:, j, None])[..., 0]
        series.append((-1) ** j * np.linalg.det(matrices) * (U * columns).sum(axis=1))
    return np.array(series)


def _on_ring(J, h, times, least_length):
    """The same at T = 0, as the overlap of two Slater determinants, on a ring that fits the density."""
    density = np.arccos(np.clip(h / J, -1, 1)) / np.pi
    length = min(range(least_length, least_length + 40, 2), key=lambda n: abs((n * density + 0.5) % 1 - 0.5))
    particles, half = round(length * density), length // 2
    if particles == length:
        return np.zeros((times.size, length + 1))

    def fermions(count):
        hops = np.eye(length, k=1) - (-1) ** count * np.eye(length, k=length - 1)
        return np.linalg.eigh(h * np.eye(length) + J / 2 * (hops + hops.T))

    (ground, sea), (levels, modes) = fermions(particles), fermions(particles + 1)
    sea = sea[:, :particles]
    added = modes.T @ np.c_[np.eye(length)[0], sea]
    series = []
    for t in times:
        ket = (modes * np.exp(-1j * levels * t)) @ added
        terms = sea[: half + 1, :, None] * ket[: half + 1, None]
        with_string = sea.T @ ket - 2 * (terms.cumsum(axis=0) - terms)
        overlaps = np.linalg.det(np.concatenate([ket[: half + 1, None], with_string], axis=1))
        series.append(np.r_[overlaps[:0:-1], overlaps] * np.exp(1j * ground[:particles].sum() * t))
    return np.array(series)


def xy_longitudinal(J, D, T, h, k, omega, sigma):
    """S^zz for the momentum k given to the sample."""
    q = np.linspace(0, 2 * np.pi, 2000, endpoint=False)
    before, after = (h + J * np.cos(p) + D * np.sin(p) for p in (q, q + np.reshape(k, (-1, 1))))
    weight = expit(-before / (T or 1e-3)) * expit(after / (T or 1e-3))
    lines = np.exp(-0.5 * ((omega - (after - before)[..., None]) / sigma) ** 2) / (np.sqrt(2 * np.pi) * sigma)
    return (weight[..., None] * lines).mean(axis=1)


def distance(values, exact):
    return np.abs(values - exact).sum(axis=-1) / exact.sum(axis=-1)
