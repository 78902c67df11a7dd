import numpy as np
import pytest

import hcbnumba as hcb
from baseline import PaperSolver
from workloads import (
    KELVIN,
    MESH,
    MODEL,
    H,
    best_time,
    converged_baseline,
    in_a_new_process,
    iteration_time,
    peak_memory,
    threads,
)


def test_one_iteration(ours, report):
    """Whole runs on both sides, over their iterations. Ours includes its start and its check."""
    seconds, _, iterations, _, _ = converged_baseline(1, 16384)
    theirs = seconds / iterations
    transforms = best_time(PaperSolver(MODEL, KELVIN, H, MESH, 16384).transforms_alone, 4)

    def whole_run():
        return hcb.solve(MODEL, KELVIN, H, kmesh=MESH, n_omega=16384, omega_max=20, progress=False)

    with threads(2):
        seconds, solution = ours(whole_run, rounds=2, warmup_rounds=0)
    computed = sum(not record.foreseen for record in solution.history)
    two = seconds / computed
    with threads(1):
        one = best_time(whole_run, 2) / computed
    report("Baseline iteration over its eight transforms", f"{theirs / transforms:.1f}", "about 4")
    report(
        "One iteration on 32 x 32 x 16384, baseline over ours",
        f"{theirs / two:.1f} ({theirs:.2f} s, {two:.2f} s)",
        ">= 5",
    )
    report("The same, one thread over two", f"{one / two:.2f}", ">= 1.6")


@pytest.mark.parametrize(("kelvin", "n_omega", "target"), [(1, 4096, 40), (0.5, 16384, 100)])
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
    full, plain = map(best_time, runs)
    report("The same, a whole `solve()`", f"{full / plain:.1f}", "<= 10")
    report("The converged baseline over that full ladder", f"{converged_baseline(1, 4096)[0] / full:.1f}")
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
import workloads
print(workloads.iteration_time((64, 64), 131072, iterations=5), workloads.peak_gibibytes())"""
    _, (seconds, memory) = ours(lambda: in_a_new_process(code), rounds=1, warmup_rounds=0)
    report(
        "Peak memory on 64 x 64 x 131072",
        f"{float(memory):.1f} GiB ({float(seconds):.0f} s an iteration)",
        "<= 8 GiB",
    )
