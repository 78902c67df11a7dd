"""The paper's algorithm as printed: plain NumPy on pyFFTW, with two threads and measured plans."""

import numpy as np
import pyfftw


class PaperSolver:
    """A(k, w) on the whole mesh and on n_omega points of |w| < omega_max; energies in units of J."""

    def __init__(self, model, T, h, kmesh, n_omega, omega_max=20.0):
        self.T, self.step = T, 2 * omega_max / n_omega
        self.omega = np.fft.fftfreq(n_omega, 1 / n_omega) * self.step
        self.kept = np.abs(self.omega) < omega_max / 2
        fractional = np.moveaxis(np.indices(kmesh), 0, -1) / np.array(kmesh)
        self.xi = model.band(fractional) + h
        self.bonds = [(bond.Jz, np.exp(2j * np.pi * fractional @ bond.offset)) for bond in model.bonds]
        with np.errstate(divide="ignore", over="ignore"):
            self.bose = np.where(self.omega == 0, 0.0, 1 / np.expm1(self.omega / T))
        distance = np.round(self.omega / self.step)
        self.principal_value = np.fft.rfft(
            np.where(distance % 2 == 1, 2 / np.where(distance, distance, 1), 0)
        )

        shape, axes = (*kmesh, n_omega), tuple(range(len(kmesh) + 1))
        self.real = pyfftw.empty_aligned(shape)
        self.complex = pyfftw.empty_aligned((*kmesh, n_omega // 2 + 1), complex)
        options = {"axes": axes, "threads": 2, "flags": ("FFTW_MEASURE",)}
        self.forward_plan = pyfftw.FFTW(self.real, self.complex, **options)
        self.backward_plan = pyfftw.FFTW(self.complex, self.real, direction="FFTW_BACKWARD", **options)
        self.measure = self.step / self.xi.size / self.real.size
        self.restart()

    def restart(self):
        box = np.abs(self.omega - np.maximum(self.xi, 0.06)[..., None]) < 0.05
        self.A = box / (self.step * box.sum(axis=-1, keepdims=True))
        self.mean_field = np.zeros_like(self.xi)

    def forward(self, values):
        self.real[...] = values
        self.forward_plan.execute()
        return self.complex.copy()

    def backward(self, values):
        self.complex[...] = values
        self.backward_plan.execute()
        return self.real * self.measure

    def transforms_alone(self):
        for _ in range(4):
            self.forward_plan.execute()
            self.backward_plan.execute()
            self.real[...] = 0.0

    def times_bose(self, values):
        product = values * self.bose
        product[..., 0] = self.T * (values[..., 1] - values[..., -1]) / (2 * self.step)
        return product

    def iterate(self):
        """One iteration with 50 % mixing. Returns the density and the largest change of A over its peak."""
        thermal = self.times_bose(self.A)
        occupation, moment = thermal.sum(axis=-1) * self.step, thermal @ self.omega * self.step
        line, thermal_line = self.forward(self.A), self.forward(thermal)

        pair = -line * (line + 2 * thermal_line)
        rho, real_part = self.backward(pair), self.backward(pair * self.principal_value)
        rho0, rho1 = rho.sum(axis=-1) * self.step, rho @ self.omega * self.step
        f = -rho / (real_part**2 + (np.pi * rho) ** 2)

        closed = 2 * (self.forward(f) * thermal_line.conj() - self.forward(self.times_bose(f)) * line.conj())
        rho_sigma, sigma = self.backward(closed), self.backward(closed * self.principal_value)
        slope = self.correlate(1 / rho0, occupation)
        constant = self.correlate(1 / rho0, moment) - self.correlate(rho1 / rho0**2, occupation)

        density = occupation.mean()
        mean_field = sum(
            2 * Jz * (density + ((occupation / phase).mean() * phase).real) for Jz, phase in self.bonds
        )
        self.mean_field = (self.mean_field + mean_field) / 2
        distance = (
            (1 - slope)[..., None] * self.omega - (self.xi + self.mean_field + constant)[..., None] - sigma
        )
        change = self.kept * rho_sigma / (distance**2 + (np.pi * rho_sigma) ** 2) - self.A
        self.A += change / 2
        return density, (np.abs(change).max(axis=-1) / self.A.max(axis=-1)).max()

    @staticmethod
    def correlate(vertex, line):
        """2 <vertex(k + q) line(q)>_q"""
        return 2 * np.fft.ifftn(np.fft.fftn(vertex) * np.fft.fftn(line).conj()).real / line.size

    def converge(self):
        """Iterate just until n is good to 1e-3 and A to 1 % of its peak. Returns n and the iterations."""
        self.restart()
        previous = 0.0
        for iterations in range(1, 200):
            density, change = self.iterate()
            if change < 1e-2 and abs(density - previous) < 5e-4 * density:
                return density, iterations
            previous = density
        raise RuntimeError("the baseline did not converge")
