"""A periodic cluster from explicit spin matrices. It shares no code with the package."""

import itertools

import numpy as np
from scipy import sparse

SPIN = {
    "x": np.array([[0, 0.5], [0.5, 0]]),
    "y": np.array([[0, -0.5j], [0.5j, 0]]),
    "z": np.diag([0.5, -0.5]),
    "+": np.array([[0, 1.0], [0, 0]]),
}


class Cluster:
    def __init__(self, model, shape, h, T):
        cells = list(itertools.product(*map(range, shape)))
        spins = list(itertools.product(cells, range(len(model.sites))))
        self.size, self.positions = len(spins), [(cell + model.sites[i]) @ model.lattice for cell, i in spins]
        H = -h * sum(self.spin("z", i) for i in range(self.size))
        for cell, bond in itertools.product(cells, model.bonds):
            i = spins.index((cell, bond.sites[0]))
            j = spins.index((tuple(np.add(cell, bond.offset) % shape), bond.sites[1]))
            terms = {"xx": bond.J, "yy": bond.J, "zz": bond.Jz, "xy": bond.D, "yx": -bond.D}
            H = H + sum(value * self.spin(a, i) @ self.spin(b, j) for (a, b), value in terms.items())
        self.H = (H - H[0, 0] * sparse.identity(2**self.size)).tocsr()
        self.particles = np.bitwise_count(np.arange(2**self.size)).astype(int)
        self.energies, self.states = np.zeros(2**self.size), np.zeros((2**self.size,) * 2, complex)
        for count in range(self.size + 1):
            sector = np.flatnonzero(self.particles == count)
            block = self.H[sector][:, sector].toarray()
            self.energies[sector], self.states[np.ix_(sector, sector)] = np.linalg.eigh(block)
        weights = np.exp(-(self.energies - self.energies.min()) / T)
        self.probability = weights / weights.sum()

    def spin(self, component, site):
        left, right = sparse.identity(2**site), sparse.identity(2 ** (self.size - site - 1))
        return sparse.kron(sparse.kron(left, SPIN[component]), right, format="csr")

    def wave(self, component, k):
        """N^-1/2 sum_R exp(-i k.R) S_R"""
        phases = np.exp(-1j * np.array(self.positions) @ k) / np.sqrt(self.size)
        return sum(phase * self.spin(component, i) for i, phase in enumerate(phases))

    def average(self, operator):
        """Of an operator that conserves the number of particles."""
        total = 0
        for count in range(self.size + 1):
            sector = np.flatnonzero(self.particles == count)
            states = self.states[np.ix_(sector, sector)]
            diagonal = np.einsum("in,in->n", states.conj(), operator[sector][:, sector] @ states)
            total += diagonal @ self.probability[sector]
        return total

    def correlation(self, first, second, edges):
        """int dw int dt/2pi exp(iwt) <first(t) second(0)> over each bin."""
        left, right = (self.states.conj().T @ (operator @ self.states) for operator in (first, second))
        weights = self.probability[:, None] * left * right.T
        omega = self.energies[None, :] - self.energies[:, None]
        return np.histogram(omega, edges, weights=weights)[0]

    def first_moment(self, k):
        """int w A(k, w) dw = <[[b, H], b+]>"""
        b = self.wave("+", k)
        inner, dagger = b @ self.H - self.H @ b, b.conj().T
        return self.average(inner @ dagger - dagger @ inner).real


def static_susceptibility(model, cells, beta, h, charge):
    """(k, i, j) of b+ or of n - <n> on a ring, from all its states."""
    sites = model.site_count
    count = cells * sites
    lower = [
        np.kron(np.kron(np.eye(2**x), [[0, 1], [0, 0]]), np.eye(2 ** (count - x - 1))) for x in range(count)
    ]
    number = [one.T @ one for one in lower]
    hamiltonian = h * sum(number) + 0j
    for cell in range(cells):
        for bond in model.bonds:
            x, y = cell * sites + bond.sites[0], (cell + bond.offset[0]) % cells * sites + bond.sites[1]
            hop = (bond.J - 1j * bond.D) / 2 * (lower[x].T @ lower[y])
            hamiltonian += (
                hop + hop.conj().T + bond.Jz * (number[x] * number[y] - (number[x] + number[y]) / 2)
            )
    levels, states = np.linalg.eigh(hamiltonian)
    chances = np.exp(-beta * (levels - levels[0]))
    chances /= chances.sum()
    steps = levels - levels[:, None] + 1e-7
    kernel = chances[:, None] * -np.expm1(-beta * steps) / steps
    operators = np.array([states.conj().T @ one @ states for one in (lower if charge else number)])
    means = np.einsum("xaa,a->x", operators, chances)
    flat = operators.reshape(count, -1)
    table = flat * kernel.ravel() @ flat[:sites].conj().T - beta * np.outer(means, means[:sites])
    return np.fft.fft(table.reshape(cells, sites, sites), axis=0)
