"""Call the kernels from a compiled function of your own.

It solves the single-site problem of dynamical mean-field theory without interactions, on the Bethe
lattice: G = 1 / (omega - t^2 G). The solution is a semicircle of radius 2 t.
"""

import numba
import numpy as np

from hcbkernels import cauchy_transform


@numba.njit
def bethe_lattice(omega, hopping, iterations):
    density = np.empty((1, omega.size))
    for j in range(omega.size):
        density[0, j] = np.exp(-(omega[j] ** 2)) / np.sqrt(np.pi)
    green = np.empty((1, 2, omega.size))
    for _ in range(iterations):
        cauchy_transform(density, 0.0, green, numba.get_num_threads())
        for j in range(omega.size):
            new = 1 / (omega[j] - hopping**2 * complex(green[0, 0, j], green[0, 1, j]))
            density[0, j] += 0.3 * (-new.imag / np.pi - density[0, j])
    return density[0]


if __name__ == "__main__":
    omega = np.linspace(-2, 2, 2001)
    print(
        f"density of states at the centre: {bethe_lattice(omega, 0.5, 300)[1000]:.4f}; exact: {2 / np.pi:.4f}"
    )
