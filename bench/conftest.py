"""Prints the ratios that the benchmarks measure. Nothing here passes or fails on time."""

import platform
from pathlib import Path

import numba
import pytest

_rows = []


@pytest.fixture
def report():
    def add(what, value, target=""):
        _rows.append(f"| {what} | {value} | {target} |")

    return add


@pytest.fixture
def ours(benchmark):
    """The best time of a function by pytest-benchmark, and its result."""

    def measure(function, rounds=3, warmup_rounds=1):
        result = benchmark.pedantic(function, rounds=rounds, warmup_rounds=warmup_rounds)
        return benchmark.stats.stats.min, result

    return measure


def pytest_terminal_summary(terminalreporter):
    info = Path("/proc/cpuinfo")
    names = (
        [line.split(": ")[1] for line in info.read_text().splitlines() if "model name" in line]
        if info.exists()
        else []
    )
    terminalreporter.section("ratios")
    terminalreporter.line(
        f"{next(iter(names), platform.processor())}, {numba.get_num_threads()} threads, Numba "
        f"{numba.__version__}"
    )
    for line in ["| Measurement | Result | Target |", "|---|---|---|", *_rows]:
        terminalreporter.line(line)
