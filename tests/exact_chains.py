"""Seeded random models with exact thermodynamics. It shares no code with the package."""

import numpy as np

import hcbnumba as hcb

NAMES = ["density", "energy", "entropy", "specific_heat", "susceptibility"]


def of_fermions(levels, T, h):
    x = (levels + h) / T
    f, fluctuation = (1 - np.tanh(x / 2)) / 2, np.exp(-np.abs(x)) / (1 + np.exp(-np.abs(x))) ** 2
    f = np.where(x > 0, np.exp(-np.abs(x)) / (1 + np.exp(-np.abs(x))), f)
    entropy = np.log1p(np.exp(-np.abs(x))) + np.abs(x) / (1 + np.exp(np.minimum(np.abs(x), 700)))
    return np.mean([f, (levels + h) * f, entropy, x**2 * fluctuation, fluctuation / T], axis=1)


def of_levels(energy, particles, spins, T, h):
    total = energy + h * particles
    weights = np.exp(-(total - total.min()) / T)
    p = weights / weights.sum()
    entropy = p @ (total - total.min()) / T + np.log1p(np.sort(weights)[:-1].sum())
    spread = [p @ (x - p @ x) ** 2 for x in (total, particles)]
    return np.array([p @ particles, p @ total, entropy, spread[0] / T**2, spread[1] / T]) / spins


def of_ising_chain(Jz, T, h):
    """The bond variables are a Markov chain, whose variances have a closed form."""
    energy = np.array([[0, (h - Jz) / 2], [(h - Jz) / 2, h]])
    transfer = np.exp(-(energy - energy.min()) / T)
    values = np.linalg.eigvalsh(transfer)
    half, root = (
        (transfer[0, 0] - transfer[1, 1]) / 2,
        np.hypot((transfer[0, 0] - transfer[1, 1]) / 2, transfer[0, 1]),
    )
    v = np.array([1, transfer[0, 1] / (half + root)])
    on_site, step = v**2 / (v @ v), transfer * v / (values[1] * v[:, None])
    pair = on_site[:, None] * step

    def moments(x):
        centred = x - (pair * x).sum()
        later = (pair * centred).sum(axis=0) @ (step * centred).sum(axis=1) / (step[0, 1] + step[1, 0])
        return (pair * x).sum(), (pair * centred**2).sum() + 2 * later

    logarithm = np.where(step > 0.5, np.log1p(-np.minimum(step[:, ::-1], 0.5)), np.log(step))
    (n, by_h), (E, by_T) = moments(np.array([[0, 0.5], [0.5, 1]])), moments(energy)
    return np.array([n, E, -(pair * logarithm).sum(), by_T / T**2, by_h / T])


def random_case(rng, kind):
    """A model with the largest coupling 1, and a function from T and h >= 0 to its five quantities."""
    k = 2 * np.pi * (np.arange(40000) + 0.5) / 40000
    sign, angle, other = rng.choice([-1, 1], 2), rng.uniform(-0.8, 0.8, 2), rng.uniform(0.05, 1)
    J, D = sign * [1, other] * np.cos(angle), [1, other] * np.sin(angle)
    if kind == "xy":
        return hcb.SpinModel([[1]], [hcb.Bond((1,), J[0], 0, D[0])]), lambda T, h: of_fermions(
            np.cos(k), T, h
        )
    if kind == "alternating":
        bonds = [hcb.Bond((0,), J[0], 0, D[0], (0, 1)), hcb.Bond((1,), J[1], 0, D[1], (1, 0))]
        band = np.abs(1 + other * np.exp(1j * k)) / 2
        return hcb.SpinModel([[1]], bonds, sites=[0, 0.5]), lambda T, h: of_fermions(np.r_[band, -band], T, h)
    if kind == "ising":
        return hcb.SpinModel([[1]], [hcb.Bond((1,), 0, sign[0])]), lambda T, h: of_ising_chain(sign[0], T, h)
    Jz = rng.uniform(-1, 1)
    levels = np.array([0, (1 - Jz) / 2, (-1 - Jz) / 2, 0])
    dimer = hcb.SpinModel([[1]], [hcb.Bond((0,), J[0], Jz, D[0], (0, 1))], sites=[0, 0.5])
    return dimer, lambda T, h: of_levels(levels, np.array([0, 1, 1, 2]), 2, T, h)


def random_points(seed, models, each, method="clusters", coldest=0.03):
    """For each point: the model, T, h, and the values, uncertainties and exact values of ``NAMES``."""
    rng = np.random.default_rng(seed)
    for number in range(models):
        model, exact = random_case(
            rng, ["xy", "alternating", "ising", "dimer", "alternating", "xy"][number % 6]
        )
        T = np.exp(rng.uniform(np.log(coldest), np.log(5), each))
        h = np.where(rng.random(each) < 0.15, 0, rng.uniform(0, max(model.saturation_field, 0.3) + 0.7, each))
        # One field at a time would be slow for clusters, and all at once for the others.
        sweeps = [hcb.thermodynamics(model, T, h, method=method)] * each if method == "clusters" else []
        for i in range(each):
            ds = sweeps[i].isel(T=i, B=i) if sweeps else hcb.thermodynamics(model, T[i], h[i], method=method)
            found = [[ds[name + suffix].item() for name in NAMES] for suffix in ("", "_uncertainty")]
            yield model, T[i], h[i], *np.array(found), exact(T[i], h[i])


def of_ising_plane(T):
    """E, S and C of the square ferromagnet with Jz = -1, from Onsager's ln Z."""
    angles = np.cos(np.pi * (np.arange(400) + 0.5) / 400)

    def logarithm(beta):
        inner = np.cosh(beta / 2) ** 2 - np.sinh(beta / 2) * np.add.outer(angles, angles)
        return np.log(2) + np.log(inner).mean() / 2 - beta / 2

    low, middle, high = (logarithm(1 / T + step) for step in (-1e-3, 0, 1e-3))
    energy = (low - high) / 2e-3
    return energy, middle + energy / T, (low - 2 * middle + high) / (1e-3 * T) ** 2
