"""One iteration of the ladder approximation in plain NumPy, to read beside the paper.

The equations are numbered as in Streib and Kopietz, arXiv:1507.04957. The model is a ring with one bond. A(k,
w) is sampled on a grid, which serves while the lines are broad; the library's kernels need no such limit.
"""

import numpy as np
from scipy.signal import fftconvolve


def ladder_iteration(A, omega, xi, Jz, T):
    """The next A (k, w), on momenta 2 pi j / len(xi) and a uniform grid ``omega`` that is symmetric about 0.

    That grid has an odd number of points. ``xi`` is the bare band, Eq. (2.11).
    """
    step, zero = omega[1] - omega[0], omega.size // 2
    k = 2 * np.pi * np.arange(len(xi)) / len(xi)

    def times_bose(F):
        """F nB, Eq. (3.23). F vanishes at w = 0, where the product is T F'."""
        product = F / np.expm1(np.where(omega == 0, 1.0, omega) / T)
        product[:, zero] = T * (F[:, zero + 1] - F[:, zero - 1]) / (2 * step)
        return product

    def convolve(F, G):
        """< int dx F(q, x) G(p - q, w - x) >_q"""
        in_cells = fftconvolve(np.fft.fft(F, axis=0), np.fft.fft(G, axis=0), mode="same", axes=1)
        return np.fft.ifft(in_cells, axis=0).real * step / len(k)

    def correlate(F, G):
        """< int dx F(q, x) G(q + k, x + w) >_q"""
        return convolve(np.roll(F[::-1, ::-1], 1, axis=0), G)

    def principal_value(F):
        """P int dx F(x) / (w - x), by the rule that skips every second point."""
        distance = np.arange(1 - omega.size, omega.size)
        return fftconvolve(
            F, [np.where(distance % 2, 2 / np.where(distance, distance, 1), 0)], "same", axes=1
        )

    thermal = times_bose(A)
    n_k = thermal.sum(axis=1) * step  # (3.49)
    tau = np.mean(n_k * np.exp(-1j * k))  # (3.13a)
    xi_mean_field = xi + 2 * Jz * (n_k.mean() + (tau * np.exp(1j * k)).real)  # (3.12)

    rho = -convolve(A + 2 * thermal, A)  # (3.36)
    rho0 = rho.sum(axis=1) * step  # (3.42a)
    rho1 = rho @ omega * step  # (3.42b)
    f = -rho / (principal_value(rho) ** 2 + (np.pi * rho) ** 2)  # (3.40)

    rho_sigma = 2 * (correlate(thermal, f) - correlate(A, times_bose(f)))  # (3.48c)
    q_plus_k = np.add.outer(range(len(k)), range(len(k))) % len(k)
    slope = 2 * np.mean(n_k / rho0[q_plus_k], axis=1)
    constant = 2 * np.mean(thermal @ omega * step / rho0[q_plus_k] - n_k * (rho1 / rho0**2)[q_plus_k], axis=1)
    re_sigma = np.outer(slope, omega) + constant[:, None] + principal_value(rho_sigma)  # (3.48a)
    im_sigma = -np.pi * rho_sigma  # (3.48b)

    return -im_sigma / np.pi / ((omega - xi_mean_field[:, None] - re_sigma) ** 2 + im_sigma**2)  # (3.29)


if __name__ == "__main__":
    omega = np.linspace(-16, 16, 3201)
    xi = 2.5 + np.cos(2 * np.pi * np.arange(16) / 16) - 1  # the Heisenberg ring at h = 2.5 J
    A = np.tanh(omega / 2) * np.exp(-((omega - xi[:, None]) ** 2)) / 3
    for _ in range(100):
        A = (A + ladder_iteration(A, omega, xi, Jz=1.0, T=1.0) * (np.abs(omega) < 8)) / 2  # Appendix A
    print(f"n = {(1 - np.trapezoid(A, omega).mean()) / 2:.4f}")  # (3.31)
