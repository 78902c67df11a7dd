from functools import partial

import matplotlib
import numpy as np
import pytest
from hypothesis import settings

import hcbnumba as hcb
from references import any_line_shape

matplotlib.use("Agg")
settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=20, database=None)
settings.load_profile("seeded")
# By default NumPy counts two NaN as equal, so a check would pass where both sides have failed.
np.testing.assert_allclose = partial(np.testing.assert_allclose, equal_nan=False)


@pytest.fixture(scope="session")
def cs2cucl4():
    return hcb.models.cs2cucl4()


@pytest.fixture(scope="session")
def solution(cs2cucl4):
    """Cs2CuCl4 at 2 K and 9 T on a small mesh."""
    return hcb.solve(cs2cucl4, T=2, B=9, kmesh=(12, 12))


@pytest.fixture(scope="session")
def cold_solution(cs2cucl4):
    """Its lines are 1e-20 of the grid step wide."""
    with any_line_shape():
        return hcb.solve(cs2cucl4, T=0.1, B=11.5, kmesh=(24, 24))


@pytest.fixture(scope="session")
def sweep(cs2cucl4):
    return hcb.thermodynamics(cs2cucl4, T=[0.5, 1, 2, 4], B=[9, 11], kmesh=(8, 8))


@pytest.fixture(autouse=True)
def close_figures():
    yield
    import matplotlib.pyplot as plt

    plt.close("all")


@pytest.fixture
def read(tmp_path):
    """``read_measurement`` of a file with this content."""

    def read(content, **arguments):
        (tmp_path / "data").write_bytes(content if isinstance(content, bytes) else content.encode())
        return hcb.read_measurement(tmp_path / "data", **arguments)

    return read
