"""The closed form of the powder average, against many directions and exact formulas."""

import numpy as np
import pytest

import hcbnumba as hcb
from hcbnumba import neutron
from references import SAWTOOTH, any_line_shape, hypercubic, outside_validity

Q, ENERGIES = np.array([0.0, 0.7, 2.4]), np.linspace(-3, 6, 46)
SKEWED = {"lengths": (3, 4, 5), "angles": (80, 95, 110)}
TRIMER = hcb.SpinModel(
    np.eye(3),
    [
        hcb.Bond((0, 0, 0), 1, 0.6, 0.3, (0, 1)),
        hcb.Bond((1, 0, -1), 0.7, 1, -0.4, (1, 2)),
        hcb.Bond((-1, 0, 1), 0.5, 0, 0.2, (2, 0)),
    ],
    g=[2.0, 2.3, 2.1],
    sites=[[0.1, 0.2, 0.3], [0.5, 0.1, 0.6], [0.2, 0.7, 0.9]],
)


@outside_validity
@pytest.mark.parametrize("field_direction", [None, (1, 2, 0)])
@pytest.mark.parametrize(
    ("model", "B", "options"),
    [
        (TRIMER, -0.8, {"method": "auto", "resolution": 0.5}),
        pytest.param(SAWTOOTH, 4, {"method": "ladder", "tol": 1e-2}, marks=pytest.mark.slow),
        (hypercubic(2, 0.4, 0.2, 0.2), -2, {"method": "ladder", "tol": 1e-2}),
    ],
)
def test_it_is_the_mean_over_directions(model, B, options, field_direction):
    with any_line_shape():
        sol = hcb.solve(model, 0.4, B, **options)
    cell = neutron.Cell(primitive=np.array([[1, 0, 0], [0, 0.5, 0.5], [0, 0, 1]])[: model.dim], **SKEWED)
    given = {"resolution": 0.5, "field_direction": field_direction, "form_factor": "Cu2+"}
    found, sampled = (
        neutron.powder_intensity(sol, cell, Q, ENERGIES, **given, directions=count) for count in (None, 1500)
    )
    np.testing.assert_allclose(found, sampled, atol=5e-3 * sampled.max().item())


def test_a_cold_chain_to_half_a_percent():
    with any_line_shape():
        sol = hcb.solve(hypercubic(1), 0.02, 3, method="full-ladder")
    along, energies = np.linspace(-1, 1, 8001)[1::2, None, None], np.linspace(0.8, 3.2, 200)
    band = 2 + np.cos(5 * Q[:, None] * along)
    exact = (np.exp(-0.5 * ((energies - band) / 0.02) ** 2) / (0.02 * (2 * np.pi) ** 0.5)).mean(axis=0) / 4
    found = neutron.powder_intensity(
        sol, neutron.Cell((5, 4, 3), [[1, 0, 0]]), Q, energies, resolution=0.0470964
    )
    assert (abs(found - exact).max("energy", skipna=False) < 5e-3 * exact.max(axis=1)).all()
