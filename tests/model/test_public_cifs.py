"""The flaws of public CIFs, tensors g, and the direction of the field. The right values are in
data/README.md.
"""

import numpy as np
import pytest

import hcbnumba as hcb
from hcbnumba import neutron
from references import DATA, outside_validity

FILES = DATA / "files"
RUTILE_G = [[2.2, 0.2, 0], [0.2, 2.2, 0], [0, 0, 2]]


@pytest.fixture
def edited(tmp_path):
    def read(name, changes):
        text = (FILES / f"{name}.cif").read_text(encoding="utf-8")
        for old, new in changes.items():
            assert old in text
            text = text.replace(old, new)
        (tmp_path / "a.cif").write_text(text, encoding="utf-8")
        return hcb.Crystal.from_cif(tmp_path / "a.cif", "Cu")

    return read


@pytest.mark.parametrize(
    ("name", "arguments", "ions", "neighbours", "distance"),
    [
        ("mixed_valence", {"magnetic": "Cu2+"}, 4, 2, 2.86),
        ("noisy_cell", {}, 1, 4, 3.901),
        ("setting_by_code", {}, 4, 2, 3.743),
        ("thirds_p1", {}, 2, 3, 3.926),
        ("thirds_rough", {}, 2, 3, 3.926),
        ("dummy_atom", {}, 1, 2, 5.9),
        ("untidy_text", {}, 1, 4, 3.9),
        ("two_blocks", {"block": "cold"}, 1, 4, 3.8),
        ("two_blocks", {"block": 0}, 1, 4, 3.9),
    ],
)
def test_right_values(name, arguments, ions, neighbours, distance):
    crystal = hcb.Crystal.from_cif(FILES / f"{name}.cif", **{"magnetic": "Cu", **arguments})
    first = crystal.bonds(6).loc["J1"]
    assert (len(crystal.sites), first.neighbours, round(first.distance, 3)) == (ions, neighbours, distance)


@pytest.mark.parametrize(
    ("name", "magnetic", "message"),
    [
        ("mixed_valence", "Cu7+", r"elements \(Cu2\+, Cu1\+"),
        ("two_blocks", "Cu", r"warm, cold\); choose with block="),
    ],
)
def test_what_is_left_open_is_named(name, magnetic, message):
    with pytest.raises(ValueError, match=message):
        hcb.Crystal.from_cif(FILES / f"{name}.cif", magnetic)


def test_last_digits_in_p1_and_ions_that_are_too_close(edited):
    assert edited("noisy_cell", {"P 4/m m m": "P 1", "O1 O 0.5 0 0": ""}).space_group == "P4/mmm"
    assert edited("thirds_p1", {"0.3333": "0.33", "0.6667": "0.67"}).bonds(4).neighbours.tolist() == [3]
    with pytest.raises(ValueError, match="closer than any bond"):
        edited("thirds_rough", {"0.33 0.67": "0.3 0.7"})
    with pytest.raises(ValueError, match="_cell_length_c twice"):
        edited("untidy_text", {"_cell_length_c 9": "_cell_length_c 9\n_cell_length_c 8"})


@pytest.mark.parametrize(
    ("number", "code", "symbol"),
    [
        (62, "cab", "P b n m"),
        (14, "b2", "P 1 21/n 1"),
        (129, "2", "P 4/n m m :2"),
        (48, "2cab", "P n n n :2"),
    ],
)
def test_a_setting_by_code_is_that_by_name(edited, number, code, symbol):
    cell = (
        {"5.6": "5.4", "0.98 0.06 0.25": "0.25 0.25 0.13"}
        if number == 129
        else {"0.98 0.06 0.25": "0.4 0.1 0.12"}
    )
    by_code = edited("setting_by_code", cell | {" 62": f" {number}", " cab": f" {code}"})
    named = {"_space_group_IT_number 62": f"_symmetry_space_group_name_H-M '{symbol}'", " cab": " ?"}
    by_name = edited("setting_by_code", cell | named)
    assert sorted(by_code.sites.round(6).tolist()) == sorted(by_name.sites.round(6).tolist())


@pytest.mark.parametrize(
    ("direction", "message"),
    [((1, 1, 0), "from 2 to 2.4"), ((1, -1, 0), "from 2 to 2.4"), ((1, 0, 0), "9.1%")],
)
def test_symmetry_turns_g(direction, message):
    crystal = hcb.Crystal.from_cif(FILES / "rutile.cif", "Cu")
    with pytest.warns(hcb.ValidityWarning, match=message):
        model = crystal.model({"J1": 0}, units="K", g=RUTILE_G, field_direction=direction)
    chi = hcb.to_lab_units(hcb.thermodynamics(model, 100, 0, method="mean-field")).susceptibility
    assert chi.item() == pytest.approx(0.004577, abs=1e-6)


@outside_validity
def test_a_model_supplies_its_direction_and_refuses_another(tmp_path):
    crystal = hcb.Crystal.from_cif(FILES / "noisy_cell.cif", "Cu")

    def make_model(J=0.02):
        return crystal.model({"J1": J}, units="meV", g=(2.0, 2.0, 2.4), field_direction=(1, 0, 0))

    hcb.solve(make_model(), 0.5, 7, method="hartree-fock").save(tmp_path / "a.nc")
    sol, energies = hcb.load(tmp_path / "a.nc"), np.linspace(0.6, 1, 41)
    seen = neutron.intensity(sol, crystal.cell, (0.2, 0, 1), energies, resolution=0.05)
    given = neutron.intensity(
        sol, crystal.cell, (0.2, 0, 1), energies, resolution=0.05, field_direction=(2, 0, 0)
    )
    np.testing.assert_allclose(seen, given, rtol=1e-12)
    with pytest.raises(ValueError, match=r"is not the \[1.0, 0.0, 0.0\]"):
        neutron.intensity(sol, crystal.cell, (0, 0, 1), energies, resolution=0.05, field_direction=(0, 0, 1))

    def fitted(**direction):
        cut = neutron.Cut(
            (0.2, 0, 1), energies, seen[0], 0.01, cell=crystal.cell, T=0.5, B=7, resolution=0.05, **direction
        )
        return hcb.fit(make_model, cut, {"J": 0.025}, method="hartree-fock").values["J"]

    assert fitted() == pytest.approx(0.02, abs=1e-4)
    with pytest.raises(ValueError, match="for which the model was built"):
        fitted(field_direction=(0, 0, 1))
