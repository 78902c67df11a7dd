"""The calls that users make, at default settings."""

import numpy as np
import pytest

import hcbnumba as hcb
from workloads import best_time, in_a_new_process, in_baselines

LAYER, STACK = hcb.models.cs2cucl4(), hcb.models.cs2cucl4(interlayer_ratio=0.045)
SWEEP = {"T": np.linspace(0.3, 6, 30), "B": [9, 10, 11, 11.5]}
pytestmark = pytest.mark.filterwarnings("ignore::hcbnumba.AccuracyWarning")


@pytest.mark.parametrize(
    ("name", "model", "T", "method"),
    [
        ("", LAYER, 1, "ladder"),
        ("", LAYER, 0.5, "full-ladder"),
        ("", LAYER, 0.2, "full-ladder"),
        (", three dimensions", STACK, 0.5, "full-ladder"),
    ],
)
def test_solve(ours, report, name, model, T, method):
    seconds, sol = ours(lambda: hcb.solve(model, T, 9, method=method), rounds=2, warmup_rounds=0)
    report(
        f"`solve`, {method}, {T} K{name}; `spectrum_error`",
        f"{in_baselines(seconds)}; {sol.spectrum_error:.1%}",
    )


def test_a_point_in_three_dimensions(ours, report):
    seconds, _ = ours(
        lambda: hcb.thermodynamics(STACK, 0.5, 9, method="full-ladder"), rounds=2, warmup_rounds=0
    )
    report("One point of `thermodynamics`, full-ladder, 0.5 K, three dimensions", in_baselines(seconds))


@pytest.mark.parametrize("method", ["ladder", "full-ladder"])
def test_a_sweep(ours, report, method):
    seconds, _ = ours(lambda: hcb.thermodynamics(LAYER, **SWEEP, method=method), rounds=2, warmup_rounds=0)
    report(f"A sweep of 120 points, {method}", in_baselines(seconds))


def test_import(report):
    seconds = best_time(lambda: in_a_new_process("import hcbnumba"))
    report("A new process that imports hcbnumba", f"{seconds:.2f} s")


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
    report("First `solve()`, with compilation", f"{float(first):.0f} s")
    report(
        "First `solve()` of a second process",
        f"{float(second):.1f} s, {compiled} functions compiled",
        "0 compiled",
    )
