"""Kernels beside what bounds them: FFTW, LAPACK, the bandwidth of memory, and QuSpin."""

import math

import numba
import numpy as np
import pyfftw
import pytest
from quspin.basis import spin_basis_general
from quspin.operators import hamiltonian
from quspin.tools.evolution import ExpmMultiplyParallel

import hcbkernels
import hcbnumba as hcb
from hcbnumba.base.threads import run, run_alone
from hcbnumba.lattice.channels import channels_on
from hcbnumba.lattice.tori import roomiest_torus
from hcbnumba.methods.clusters.dynamics import Evolver
from hcbnumba.methods.clusters.levels import forget_spectra
from hcbnumba.methods.clusters.sector import Sector, as_states, empty_states
from hcbnumba.methods.ladder.real_axis import FrequencyGrid, make_window
from workloads import MODEL, best_time

NO_TWIST = np.zeros((1, 2))


def fftw_time(shape, axes, repeats, real=False):
    """On one thread, in cache."""
    values = pyfftw.zeros_aligned(shape, float if real else complex)
    out = pyfftw.zeros_aligned((*shape[:-1], shape[-1] // 2 + 1), complex) if real else values
    plan = pyfftw.FFTW(values, out, axes=axes)
    values[:] = 0
    return best_time(lambda: [plan.execute() for _ in range(100)]) * repeats / 100


def test_the_ladder_against_its_transforms(report):
    channels, grid, rng = (
        channels_on(MODEL, (48, 48), False),
        FrequencyGrid(0.02, -400, -288, 1024),
        np.random.default_rng(0),
    )
    tables, rows, times = channels.tables, channels.mesh.rows, grid.length // 2 + 1
    window, pairs = (make_window(grid, 0.2, 1e-4, flag) for flag in (False, True))
    lines, vertex = np.zeros((2, rows, times), complex), np.zeros((2, 1, rows, times), complex)
    on_mesh = fftw_time((48, 48, 8), (0, 1), times / 8)
    in_frequency = sum(
        fftw_time((4, size), (1,), rows / 4, real=True) * count
        for size, count in ((grid.length, 1), (2 * window.cauchy.shape[1] - 2, 1))
    )
    calls = {
        "dress_lines": (
            3 * in_frequency,
            1 + rng.random(rows),
            rng.random((rows, 1024)) / 1e5,
            window,
            lines,
            np.empty((4, rows)),
        ),
        "pair_bubble": (3 * on_mesh, lines, tables, 0, times, vertex[0]),
        "sum_ladder": (
            3 * in_frequency,
            vertex,
            1.0,
            np.zeros(1),
            tables.pair_index,
            pairs,
            np.empty((rows, 1)),
        ),
        "close_vertex": (5 * on_mesh, vertex, lines, tables, 0, times, np.empty_like(lines[0])),
    }
    for name, (limit, *arguments) in calls.items():
        seconds = best_time(lambda: run_alone(getattr(hcbkernels, name), *arguments), 4)  # noqa: B023
        report(
            f"`{name}` on 48 x 48 x 2048, over FFTW doing its transforms alone in cache",
            f"{seconds / limit:.1f}",
        )


def quspin_hamiltonian(torus, particles, **blocks):
    terms = {"+-": [], "-+": [], "zz": []}
    for bond in MODEL.bonds:
        for site in range(torus.spins):
            ends = site, int(site + np.dot(torus.generator, bond.offset)) % torus.spins
            terms["+-"].append(((bond.J + 1j * bond.D) / 2, *ends))
            terms["-+"].append(((bond.J - 1j * bond.D) / 2, *ends))
            terms["zz"].append((bond.Jz, *ends))
    basis = spin_basis_general(torus.spins, Nup=particles, pauli=0, **blocks)
    checks = {"check_herm": False, "check_symm": False, "check_pcon": False}
    return hamiltonian(list(terms.items()), [], basis=basis, dtype=np.complex128, **checks)


@pytest.mark.filterwarnings("ignore::hcbnumba.AccuracyWarning")
def test_all_levels_of_16_spins(ours, report):
    torus, step = roomiest_torus(MODEL, 16), np.roll(np.arange(16), -1)
    seconds, levels = ours(
        lambda: [Sector(torus, p).exact_levels(NO_TWIST, np.zeros((1, 1))) for p in range(1, 9)]
    )
    theirs = []

    def by_quspin():
        for p in range(1, 9):
            theirs[:] = [quspin_hamiltonian(torus, p, k=(step, k)).toarray() for k in range(16)]
            found = np.sort(np.concatenate([np.linalg.eigvalsh(block) for block in theirs]))
        np.testing.assert_allclose(
            found - found[0], np.sort(levels[-1], axis=None) - levels[-1].min(), atol=1e-9
        )

    def by_public_call():
        forget_spectra()
        assert hcb.thermodynamics(MODEL, 0.8, 0, method="clusters").sites.item() == 16

    peer = best_time(by_quspin, 1)
    report(
        "All levels of 16 spins, QuSpin over our kernels", f"{peer / seconds:.1f} ({seconds:.2f} s)", ">= 5"
    )
    whole = best_time(by_public_call)
    report(
        "The same by QuSpin, over `thermodynamics` with all its tori up to 16 spins",
        f"{peer / whole:.1f} ({whole:.2f} s)",
    )
    largest = best_time(lambda: Sector(torus, 8).exact_levels(NO_TWIST, np.zeros((1, 1))))
    real = [np.ascontiguousarray(block.real) for block in theirs]
    lapack = best_time(lambda: [np.linalg.eigvalsh(block) for block in real])
    report(
        "`block_spectra` at half filling, over LAPACK on real blocks of these sizes",
        f"{largest / lapack:.2f}",
    )


@numba.njit(parallel=True, fastmath=True)
def read_all(values):
    return values.sum()


def test_time_evolution(ours, report):
    torus, step, count = roomiest_torus(MODEL, 24), 0.6, 9
    sector, amplitudes = Sector(torus, 6), as_states(np.repeat(torus.amplitudes(NO_TWIST).T, 16, axis=1))
    evolver, states = Evolver(sector, amplitudes), sector.random_states(0)
    seconds, _ = ours(lambda: list(evolver.trajectory(states, step, count)))
    matrix = quspin_hamiltonian(torus, 6).tocsr().astype(np.complex64)
    propagator = ExpmMultiplyParallel(matrix, a=-1j * step, dtype=np.complex64)
    vectors = np.ascontiguousarray(states[:, 0] + 1j * states[:, 1])
    theirs = best_time(
        lambda: [propagator.dot(vectors, overwrite_v=True, tol=1e-4) for _ in range(count - 1)], 1
    )
    report(
        "16 states of 6 magnons on 24 spins evolved to 1e-4, QuSpin over ours",
        f"{theirs / seconds:.1f} ({seconds:.2f} s)",
        ">= 5",
    )

    terms, work, out = 20, empty_states(2, sector.size), empty_states(1, sector.size)
    work[:] = states
    seconds = best_time(
        lambda: run(
            hcbkernels.evolve,
            sector.hops,
            amplitudes,
            -9.0,
            20.0,
            np.ones((1, terms + 1), complex),
            work,
            out,
        )
    )
    loaded, stream = (
        terms * states[0].nbytes * (int(sector.hops.counts.sum()) + 2 * math.comb(24, 6)),
        np.ones(2**27),
    )
    bandwidth = stream.nbytes / best_time(lambda: read_all(stream))
    report(
        "`evolve`: the rate at which it loads amplitudes, over the bandwidth of memory",
        f"{loaded / seconds / bandwidth:.1f} ({bandwidth / 1e9:.0f} GB/s)",
    )
