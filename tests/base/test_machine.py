"""Caches, memory limits, forks, broken pools and logs."""

import ast
import io
import json
import os
import stat
import sys
from concurrent.futures import BrokenExecutor, Future

import pytest

import hcbnumba as hcb
from hcbnumba.base import machine, progress
from references import ROOT, python

KERNEL = """
import numpy as np, hcbkernels
out = np.empty((1, 1))
hcbkernels.interpolate_rows(np.array([[0.0, 2.0]]), np.array([0.25]), out)
print(out.item(), len(hcbkernels.interpolate_rows.stats.cache_misses))"""


@pytest.mark.slow
def test_a_damaged_cache_is_rebuilt(tmp_path):
    def run(code=KERNEL):
        return python(code, NUMBA_CACHE_DIR=str(tmp_path)).stdout.strip()

    def flip(content):
        return content[:999] + bytes([content[999] ^ 1]) + content[1000:]

    assert run() == "0.5 1"
    for pattern, damage in [
        ("*.nbi", lambda _: b""),
        ("*.nbc", lambda content: content[:50]),
        ("*.nbc", flip),
    ]:
        for path in tmp_path.rglob(pattern):
            path.write_bytes(damage(path.read_bytes()))
        assert run() == "0.5 1"
    assert run() == "0.5 0"
    assert run("import rocket_fft; rocket_fft.__version__ = 'next'" + KERNEL) == "0.5 1"


@pytest.mark.slow
def test_a_full_quota_does_not_stop_a_calculation(tmp_path):
    limit = "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (10, 10))"
    assert python(limit + KERNEL, NUMBA_CACHE_DIR=str(tmp_path)).stdout.strip() == "0.5 1"


@pytest.mark.parametrize(
    ("line", "limit"),
    [
        ("0::/slurm/job/step", "slurm/job/memory.max"),
        ("4:memory:/slurm/job/step", "memory/slurm/memory.limit_in_bytes"),
    ],
)
def test_the_limit_of_a_parent_cgroup(tmp_path, line, limit):
    files = {
        "proc/self/cgroup": line,
        f"sys/fs/cgroup/{limit}": "1000",
        "sys/fs/cgroup/slurm/memory.max": "max",
    }
    for name, content in files.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(content + "\n")
    assert list(machine.cgroup_limits(tmp_path)) == [1000]


def test_memory_is_known_without_sysconf(monkeypatch):
    import psutil

    monkeypatch.delattr(os, "sysconf")
    monkeypatch.setattr(psutil, "virtual_memory", lambda: type("Memory", (), {"total": 1000}))
    assert machine.usable_memory.__wrapped__() == 850


@pytest.mark.slow
def test_a_forked_child_that_imports_us_first():
    code = """
import os, numba, numpy as np
numba.njit(parallel=True)(lambda x: (x * x).sum())(np.ones(1000))
if os.fork() == 0:
    import hcbnumba as hcb
    print(hcb.thermodynamics(hcb.models.cs2cucl4(), 1, 9, kmesh=(24, 24)).density.item(), flush=True)
    os._exit(0)
os.wait()"""
    result = python(code)
    assert result.stdout.startswith("0.02682"), result.stderr


def test_a_broken_pool_loses_no_finished_point(cs2cucl4, tmp_path):
    class Breaking:
        submitted = 0

        def submit(self, task):
            self.submitted += 1
            if self.submitted > 3:
                raise BrokenExecutor
            future = Future()
            future.set_result(task())
            return future

    path = tmp_path / "points"
    with pytest.raises(BrokenExecutor):
        hcb.thermodynamics(
            cs2cucl4, [1, 2, 3], [9, 10, 11], kmesh=(4, 4), executor=Breaking(), checkpoint=path
        )
    assert sorted(json.loads(line)["index"] for line in path.read_text().splitlines()[1:]) == [0, 3, 6]


def test_a_flipped_digit_in_a_checkpoint(cs2cucl4, tmp_path):
    arguments = {"model": cs2cucl4, "T": 1, "B": 9, "kmesh": (4, 4), "checkpoint": tmp_path / "points"}
    hcb.thermodynamics(**arguments)
    path = arguments["checkpoint"]
    path.write_text(path.read_text().replace('"density": 0.0', '"density": 0.1'))
    with pytest.raises(ValueError, match="damaged in line 2"):
        hcb.thermodynamics(**arguments)


def test_a_write_syncs_the_file_and_then_its_folder(sweep, tmp_path, monkeypatch):
    folders = []
    monkeypatch.setattr(os, "fsync", lambda file: folders.append(stat.S_ISDIR(os.fstat(file).st_mode)))
    hcb.save(sweep, tmp_path / "sweep.nc")
    assert folders == [False, True]


@pytest.mark.parametrize(
    ("asked", "terminal", "shown"),
    [(None, False, False), (None, True, True), (True, False, True), (False, True, False)],
)
def test_progress_bars_stay_out_of_logs(monkeypatch, asked, terminal, shown):
    stream = type("Stream", (io.StringIO,), {"isatty": lambda _: terminal})()
    monkeypatch.setattr(sys, "stderr", stream)
    monkeypatch.setattr(progress, "_LONG_RUN", 0.0)
    progress.progress_bar(asked, "solve", "point").close()
    assert bool(stream.getvalue()) == shown


def test_every_approx_states_its_absolute_tolerance():
    """The default of 1e-12 passes any tiny value."""
    lax = [
        f"{path.name}:{node.lineno}"
        for folder in ("tests", "bench")
        for path in (ROOT / folder).rglob("*.py")
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8")))
        if isinstance(node, ast.Call) and getattr(node.func, "attr", "") == "approx"
        if "abs" not in [keyword.arg for keyword in node.keywords]
    ]
    assert lax == []


def test_numba_is_imported_on_first_use():
    code = """
import sys, hcbnumba as hcb
hcb.models.cs2cucl4().gap(9)
print("numba" in sys.modules, set(hcb.__all__) <= set(dir(hcb)), hasattr(hcb, "nothing"))
print(hcb.solvers.real_axis.make_window.__name__)
from hcbnumba import *
print(solve is hcb.solve, neutron is hcb.neutron)"""
    assert python(code).stdout.split() == ["False", "True", "False", "make_window", "True", "True"]


@pytest.mark.slow
def test_an_untested_numba_gets_its_own_compiler(tmp_path):
    newer = "import gc, numba; numba.version_info = numba.version_info._replace(short=(9, 0))"
    check = "\nprint(hcbkernels._compiler.PIPELINE.__name__, gc.isenabled())"
    assert python(newer + KERNEL + check, NUMBA_CACHE_DIR=str(tmp_path)).stdout.split() == [
        "0.5",
        "1",
        "Compiler",
        "True",
    ]


@pytest.mark.slow
def test_an_untested_numba_gets_no_internals(tmp_path):
    code = """
import sys, numba, numpy as np
numba.version_info = numba.version_info._replace(short=(9, 0))
import hcbkernels
out = np.empty((1, 1))
hcbkernels.change_basis.py_func(np.array([[1.0, 2.0]]), np.array([[3.0], [4.0]]), out, 1)
internal = ("hcbkernels._cache", "hcbkernels._flat_views", "hcbkernels._lean_compiler")
print(out.item(), [name for name in internal if name in sys.modules])"""
    result = python(code, NUMBA_CACHE_DIR=str(tmp_path))
    assert result.stdout.strip() == "11.0 []", result.stderr


@pytest.mark.slow
def test_disabling_the_compiler_says_what_is_wrong():
    code = """
import hcbnumba as hcb
print(hcb.thermodynamics(hcb.models.xy_chain(), 1, 0, method="mean-field").density.item())
hcb.solve(hcb.models.xy_chain(), 1, 2)"""
    result = python(code, NUMBA_DISABLE_JIT="1")
    assert result.stdout.strip() == "0.5"
    assert "unset NUMBA_DISABLE_JIT" in result.stderr.splitlines()[-1]


@pytest.mark.slow
def test_the_process_is_left_as_it_was_found():
    code = """
import multiprocessing, numba, numpy as np, hcbnumba as hcb
hcb.solve(hcb.models.cs2cucl4(), 1, 9, progress=True)
print(multiprocessing.get_start_method(allow_none=True))
@numba.njit(parallel=True)
def total(x):
    return (x * x).sum()
def work(size):
    return total(np.ones(size))
with multiprocessing.get_context("fork").Pool(1) as pool:
    print(pool.apply_async(work, (1000,)).get(100))"""
    assert python(code).stdout.split() == ["None", "1000.0"]
