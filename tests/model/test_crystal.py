"""Crystals from CIF files, all of them made up."""

import numpy as np
import pytest

import hcbnumba as hcb
from references import ROOT

KAGOME = ROOT / "examples" / "kagome.cif"
TURNS = [("x", "y"), ("-1/2x-3/2y", "1/2x-1/2y"), ("-1/2x+3/2y", "-1/2x-1/2y")]
ORTHO_HEXAGONAL = " ".join(f"{x}{shift},{y}{shift},z" for x, y in TURNS for shift in ("", "+1/2"))


def cif(cell, symmetry, *atoms):
    names = ["length_a", "length_b", "length_c", "angle_alpha", "angle_beta", "angle_gamma"]
    columns = ["label", "fract_x", "fract_y", "fract_z", "occupancy"]
    rows = [f"_cell_{name} {value}" for name, value in zip(names, cell.split(), strict=True)]
    return "\n".join(
        ["data_a", *rows, symmetry, "loop_", *(f"_atom_site_{name}" for name in columns), *atoms, ""]
    )


def group(name):
    return f"_symmetry_space_group_name_H-M '{name}'"


@pytest.fixture
def crystal(tmp_path):
    def read(content, magnetic="Cu"):
        (tmp_path / "a.cif").write_text(content)
        return hcb.Crystal.from_cif(tmp_path / "a.cif", magnetic)

    return read


def test_two_classes_of_equal_length_stay_two(crystal):
    table = hcb.Crystal.from_cif(KAGOME, "Cu1").bonds(7)
    assert table.index.tolist() == ["J1", "J2", "J3", "J4"]
    np.testing.assert_allclose(table.distance, [3.4, 3.4 * 3**0.5, 6.8, 6.8])
    assert (sorted(table.neighbours), sorted(table.multiplicity)) == ([2, 4, 4, 4], [3, 6, 6, 6])
    accident = crystal(cif("4 4 9 90 90 90", group("P m m m"), "Cu1 0 0 0 1"))
    assert accident.bonds(5).neighbours.tolist() == [2, 2]
    assert crystal(cif("4 4 9 90 90 90", group("P 1"), "Cu1 0 0 0 1")).bonds(5).neighbours.tolist() == [4]


def test_d_spreads_by_symmetry():
    """The three bands of a kagome lattice with one D around every triangle are known at k = 0."""
    model = hcb.Crystal.from_cif(KAGOME, "Cu").model(
        {"J1": {"J": 1, "Jz": 0, "D": 0.2}}, field_direction=(0, 0, 1)
    )
    np.testing.assert_allclose(model.dispersion([0, 0, 0.3], B=0), [-1 - 0.2 * 3**0.5, -1 + 0.2 * 3**0.5, 2])
    assert hcb.plot.bonds(model).name == "3d"


def test_the_model_and_its_cell_are_those_of_the_preset():
    found = hcb.Crystal.from_cif(KAGOME, "Cu")
    hkl, energies = [[0.3, 0.45, 0], [1.2, -0.4, 0.7]], np.linspace(0, 5, 30)
    preset = hcb.SpinModel(
        hcb.models.kagome().lattice, hcb.models.kagome().bonds, sites=hcb.models.kagome().sites + 0.5
    )
    cells = found.cell, hcb.neutron.Cell((6.8, 6.8, 7.5), [[1, 0, 0], [1, 1, 0]], (90, 90, 120))
    one, other = (
        hcb.neutron.intensity(
            hcb.solve(model, 0.2, gap=0.5, method="hartree-fock"),
            cell,
            hkl,
            energies,
            field_direction=(0, 0, 1),
            resolution=0.3,
        )
        for model, cell in zip((found.model({"J1": 1}), preset), cells, strict=True)
    )
    np.testing.assert_allclose(one, other, atol=1e-4)


@pytest.mark.parametrize(
    ("content", "sites", "neighbours", "distance"),
    [
        (cif("8 8 8 90 90 90", group("F d -3 m :2"), "Cu1 0 0 0 1"), 4, 6, 8**0.5),
        (cif("5.8(1) 5.8 4.9 90. 90. 120.", group("P 63/m m c"), "Cu1 0.3334 0.6667 0.25 1"), 2, 6, 4.149197),
        (
            cif(
                "4 6.928203 7 90 90 90",
                f"loop_\n_space_group_symop_operation_xyz\n{ORTHO_HEXAGONAL}",
                "Cu1 0 0 0 1",
            ),
            1,
            6,
            4,
        ),
        (
            cif(
                "3 5 12 90 90 90",
                "loop_\n_space_group_symop.magn_operation_xyz\nx,y,z,+1\n"
                "loop_\n_space_group_symop.magn_centering_xyz\nx,y,z,+1 x,y,z+1/2,-1",
                "Cu1 0 0 0 1",
            ),
            1,
            2,
            3,
        ),
    ],
)
def test_cells_are_made_primitive(crystal, content, sites, neighbours, distance):
    found = crystal(content)
    assert (len(found.sites), found.bonds(5).neighbours["J1"]) == (sites, neighbours)
    assert found.bonds(5).distance["J1"] == pytest.approx(distance, rel=1e-6, abs=0)
    np.testing.assert_allclose(found.cell.primitive @ found.cell.vectors, found.model({"J1": 1}).lattice)


def test_a_tensor_g_turns_with_the_field(crystal):
    found = crystal(cif("3 5 7 90 90 90", group("P m m m"), "Cu1 0 0 0 1"))
    model = found.model({"J1": 1}, units="K", g=(2.3, 2.0, 2.1), field_direction=(1, 0, 0))
    np.testing.assert_allclose(model.g_tensor, np.diag([2.0, 2.1, 2.3]), atol=1e-12)


@pytest.mark.parametrize(
    ("couplings", "field", "message"),
    [
        ({"J3": {"J": 1, "D": 0.1}}, (0, 0, 1), "symmetry forbids any D"),
        ({"J1": {"J": 1, "D": 0.1}}, (1, 0, 0), "forbids a D along the field"),
        ({"J1": {"J": 1, "D": 0.1}}, None, "needs field_direction"),
        ({"K": 1}, None, "no label"),
        ({"J1": {"Jx": 1}}, None, "keys among"),
        ({"J99999": 1}, None, "reaches too far"),
    ],
)
def test_bad_couplings_are_named(couplings, field, message):
    with pytest.raises(ValueError, match=message):
        hcb.Crystal.from_cif(KAGOME, "Cu").model(couplings, field_direction=field)


def test_d_that_symmetry_turns_off_the_axis(crystal):
    found = crystal(cif("4 4 9 90 90 90", group("P 4 m m"), "Cu1 0 0 0 1"))
    allowed = found.bonds(5).allowed_D["J1"][0]
    with pytest.raises(ValueError, match="turns D off the field's axis on 1 of the 2"):
        found.model({"J1": {"J": 1, "D": 0.1}}, field_direction=allowed)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (cif("4 4 4 90 90 90", group("P 1"), "Ni1 0 0 0 1"), r"'Cu' is not among its elements \(Ni\)"),
        (cif("4 4 4 90 90 90", group("P 1"), "Cu1 0 0 0 0.8"), "partly occupied"),
        (cif("4 4 4 90 90 90", group("P 4/n m m"), "Cu1 0 0 0 1"), "two origins"),
        (cif("4 5 4 90 90 90", group("P 4"), "Cu1 0 0 0 1"), "do not fit"),
        (cif("4 4 ? 90 90 90", group("P 1"), "Cu1 0 0 0 1"), "_cell_length_c"),
        (cif("4 4 4 90 90 90", "", "Cu1 0 0 0 1"), "no symmetry operations"),
        (
            cif("4 4 4 90 90 90", group("P -1"), "Cu1 0.1 0 0 1 5").replace(
                "occupancy", "occupancy\n_atom_site_symmetry_multiplicity"
            ),
            "multiplicity of 5",
        ),
        ("T (K),C\n1,2\n", "no CIF"),
    ],
)
def test_bad_files_are_named(crystal, content, message):
    with pytest.raises(ValueError, match=message):
        crystal(content)
