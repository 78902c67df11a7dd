import numpy as np

import hcbnumba as hcb
from workloads import KELVIN, MESH, MODEL, H, best_time, converged_baseline, one_solution, peak_memory


def sweep(T, **options):
    return hcb.thermodynamics(MODEL, T, H, progress=False, **options)


def test_one_solution(ours, report):
    seconds, _ = ours(lambda: one_solution(MESH), rounds=10)
    ratio = converged_baseline(1, 4096)[0] / seconds
    report(
        "n and E at 1 K on 32 x 32, converged baseline over ours",
        f"{ratio:.0f} ({seconds * 1e3:.0f} ms)",
        ">= 100",
    )


def test_a_point_of_a_sweep(ours, report):
    seconds = ours(lambda: sweep(np.linspace(0.2, 6.1, 60) * KELVIN, kmesh=MESH), rounds=2)[0] / 60
    ratio = converged_baseline(1, 4096)[0] / seconds
    report(
        "A point of a sweep over 60 temperatures, the same baseline over ours",
        f"{ratio:.0f} ({seconds * 1e3:.0f} ms)",
        ">= 25",
    )


def test_ten_times_the_sites(ours, report):
    large, small = (lambda: one_solution((100, 100))), (lambda: one_solution(MESH))
    time, memory = ours(large)[0] / best_time(small, 10), peak_memory(large) / peak_memory(small)
    report("Ten times the sites: time, memory", f"{time * 1.024:.1f}, {memory * 1.024:.1f}", "<= 15, <= 11")


def test_a_cubic_lattice(ours, report):
    cubic = hcb.SpinModel(np.eye(3), [hcb.Bond(offset, 1.0) for offset in np.eye(3)])
    seconds, _ = ours(
        lambda: hcb.thermodynamics(cubic, 0.3, gap=0.3, kmesh=(32, 32, 32), progress=False), rounds=1
    )
    report("All six quantities on a cubic lattice of 32^3 sites", f"{seconds:.1f} s", "runs")


def test_full_ladder(ours, report):
    full, paper = (lambda: one_solution(MESH, full=True)), (lambda: one_solution(MESH))
    time, memory = ours(full, rounds=10)[0] / best_time(paper, 10), peak_memory(full) / peak_memory(paper)
    report(
        "Full ladder over ladder on the imaginary axis: time, memory",
        f"{time:.1f}, {memory:.1f}",
        "<= 6, <= 3",
    )


def test_exact_on_16_sites(ours, report):
    T = np.geomspace(0.1, 4, 10)
    seconds, _ = ours(lambda: sweep(T, method="full-ladder", kmesh=(4, 4)))
    exact = best_time(lambda: sweep(T, method="exact", kmesh=(4, 4)), rounds=1)
    report(
        'Ten temperatures on 16 sites, "exact" over "full-ladder"',
        f"{exact / seconds:.0f} ({exact:.1f} s, {seconds:.2f} s)",
    )
