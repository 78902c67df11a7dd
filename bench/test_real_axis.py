import os
import subprocess
import sys
from pathlib import Path

import numba
import numpy as np
import pyfftw
import pytest
import rocket_fft

import hcbnumba as hcb
from baseline import PaperSolver
from hcbkernels import cauchy_spectrum
from hcbnumba.lattice.mesh import Mesh
from workloads import (
    KELVIN,
    MESH,
    MODEL,
    H,
    best_time,
    converged_baseline,
    iteration_time,
    peak_memory,
    threads,
)


def in_a_new_process(code, **environment):
    environment = os.environ | {"PYTHONPATH": str(Path(__file__).parent)} | environment
    return subprocess.check_output([sys.executable, "-c", code], env=environment, text=True).split()


def test_one_iteration(ours, report):
    baseline = PaperSolver(MODEL, KELVIN, H, MESH, 16384)
    theirs, transforms = best_time(baseline.iterate, 4), best_time(baseline.transforms_alone, 4)
    with threads(2):
        _, two = ours(lambda: iteration_time(MESH, 16384), rounds=1, warmup_rounds=0)
    with threads(1):
        # So small a tol keeps every time of the grid, as ``our_transforms`` does.
        one, unpruned = iteration_time(MESH, 16384), iteration_time(MESH, 16384, tol=1e-14)
    report("Baseline iteration over its eight transforms", f"{theirs / transforms:.1f}", "about 4")
    report(
        "One iteration on 32 x 32 x 16384, baseline over ours",
        f"{theirs / two:.1f} ({theirs:.2f} s, {two:.2f} s)",
        ">= 3",
    )
    report("The same, one thread over two", f"{one / two:.2f}", ">= 1.6")
    report("The same, ours over the baseline's eight FFTW transforms", f"{two / transforms:.2f}")
    rocket, fftw = our_transforms(8192)
    report("Share of transforms in an unpruned iteration, one thread", f"{rocket / unpruned:.0%}")
    report("That iteration over FFTW doing its transforms alone, one thread", f"{unpruned / fftw:.1f}")


@numba.njit
def repeat_real(values, spectrum, count):
    for _ in range(count):
        rocket_fft.r2c(values, spectrum, np.ones(1, np.int64), True, 1.0, 1)
        rocket_fft.c2r(spectrum, values, np.ones(1, np.int64), False, 1.0, 1)


@numba.njit
def repeat_complex(values, count):
    for _ in range(count):
        rocket_fft.c2c(values, values, np.arange(2), True, 1.0, 1)


def our_transforms(count):
    """Seconds for the transforms of one "ladder" iteration on data in cache, in rocket-fft and in FFTW."""
    rows, length, rocket, fftw = Mesh(MODEL, MESH).rows, 3 * count // 2, 0.0, 0.0
    # Each row has six transforms to or from time, and six in its two Cauchy transforms.
    for size in (length, 2 * (cauchy_spectrum(count, 30, 3.0).shape[1] - 1)):
        values, spectrum = pyfftw.zeros_aligned((4, size)), pyfftw.zeros_aligned((4, size // 2 + 1), complex)
        plans = [pyfftw.FFTW(values, spectrum), pyfftw.FFTW(spectrum, values, direction="FFTW_BACKWARD")]
        values[:], spectrum[:], pairs = 0, 0, 3 * rows // 4
        rocket += best_time(lambda: repeat_real(values, spectrum, pairs))  # noqa: B023
        fftw += best_time(lambda: [plan.execute() for plan in plans * pairs])  # noqa: B023
    # Each time has eight transforms over the mesh, done for sixteen times at once.
    block = pyfftw.zeros_aligned((*MESH, 16), complex)
    plan, blocks = pyfftw.FFTW(block, block, axes=(0, 1)), length // 4
    block[:] = 0
    return rocket + best_time(lambda: repeat_complex(block, blocks)), fftw + best_time(
        lambda: [plan.execute() for _ in range(blocks)]
    )


@pytest.mark.parametrize(("kelvin", "n_omega", "target"), [(1, 4096, 10), (0.5, 16384, 20)])
def test_converged_spectrum(ours, report, kelvin, n_omega, target):
    theirs, density, iterations, omega, A = converged_baseline(kelvin, n_omega)

    def spectrum():
        solution = hcb.solve(MODEL, kelvin * KELVIN, H, kmesh=MESH, progress=False)
        return solution, solution.A

    seconds, (solution, _) = ours(spectrum)
    converged = hcb.solve(
        MODEL, kelvin * KELVIN, H, kmesh=MESH, n_omega=n_omega, omega_max=20, tol=1e-6, progress=False
    )
    expected = converged.spectral_function(solution.k[::3, ::3], omega)

    def distance(values):
        return (np.abs(values - expected).max(axis=-1) / expected.max(axis=-1)).max()

    report(
        f"Converged spectrum at {kelvin} K on 32 x 32, baseline ({n_omega} frequencies) over ours",
        f"{theirs / seconds:.0f} ({theirs:.1f} s in {iterations} iterations, {seconds:.2f} s in "
        f"{solution.iterations})",
        f">= {target}",
    )
    report(
        "Its errors of n and A, baseline; ours",
        f"{abs(density / converged.density - 1):.0e}, {distance(A):.1%}; "
        f"{abs(solution.density / converged.density - 1):.0e}, "
        f"{distance(solution.spectral_function(solution.k[::3, ::3], omega)):.1%}",
        "1e-3, 1%",
    )


def test_full_ladder(ours, report):
    _, full = ours(lambda: iteration_time(MESH, 4096, "full-ladder"), rounds=1, warmup_rounds=0)
    report(
        "Full ladder over ladder, one real-axis iteration",
        f"{full / iteration_time(MESH, 4096):.1f}",
        "<= 10",
    )
    runs = [
        lambda m=m: hcb.solve(MODEL, KELVIN, H, method=m, kmesh=MESH, progress=False)
        for m in ("full-ladder", "ladder")
    ]
    report("The same, a whole `solve()`", f"{best_time(runs[0]) / best_time(runs[1]):.1f}", "<= 10")
    memory = [peak_memory(lambda m=m: iteration_time(MESH, 4096, m, 3)) for m in ("full-ladder", "ladder")]
    report("The same, memory", f"{memory[0] / memory[1]:.1f}", "<= 3")


def test_ten_times_the_grid(ours, report):
    _, small = ours(lambda: iteration_time(MESH, 4096), rounds=1, warmup_rounds=0)
    report(
        "One iteration with ten times the frequencies", f"{iteration_time(MESH, 40960) / small:.1f}", "<= 14"
    )
    report(
        "One iteration with ten times the sites",
        f"{iteration_time((100, 100), 4096) / small * 10240 / 10000:.1f}",
        "<= 14",
    )


def test_the_largest_problem_of_the_paper(ours, report):
    code = """
import resource, workloads
print(workloads.iteration_time((64, 64), 131072, iterations=5))
print(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss)"""
    _, (seconds, kibibytes) = ours(lambda: in_a_new_process(code), rounds=1, warmup_rounds=0)
    report(
        "Peak memory on 64 x 64 x 131072",
        f"{int(kibibytes) / 2**20:.1f} GiB ({float(seconds):.0f} s an iteration)",
        "<= 16 GiB",
    )


def test_compilation(ours, report, tmp_path):
    code = """
import time, hcbnumba as hcb
from numba.core import event
start = time.perf_counter()
with event.install_recorder("numba:compile") as recorder:
    hcb.solve(hcb.models.cs2cucl4(), T=1, B=9, progress=False)
print(time.perf_counter() - start, len(recorder.buffer) // 2)"""
    first, _ = in_a_new_process(code, NUMBA_CACHE_DIR=str(tmp_path))
    _, (second, compiled) = ours(
        lambda: in_a_new_process(code, NUMBA_CACHE_DIR=str(tmp_path)), rounds=1, warmup_rounds=0
    )
    report("First `solve()`, with compilation", f"{float(first):.0f} s", "< 60 s")
    report(
        "First `solve()` of a second process",
        f"{float(second):.1f} s, {compiled} functions compiled",
        "0 compiled",
    )
