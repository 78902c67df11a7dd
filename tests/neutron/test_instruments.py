"""Files as instruments and their programs write them. The right values are in data/README.md."""

import shutil

import h5py
import numpy as np
import pytest

from hcbnumba import neutron
from references import DATA

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

FILES = DATA / "files"
SAMPLE = {"cell": neutron.Cell((4, 5, 6), np.eye(3)), "T": 1, "B": 0, "field_direction": (0, 0, 1)}
ILL = (FILES / "ill_scan.txt").read_text()


@pytest.fixture
def cut(tmp_path):
    def read(content, **arguments):
        (tmp_path / "cut").write_text(content)
        return neutron.read_cut(tmp_path / "cut", **{**SAMPLE, **arguments})

    return read


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("mslice_wavenumbers.txt", {"energy": [0.2, 0.6, 1, 1.4, 1.8], "Q": 1, "energy_bin": 0.4}),
        ("mslice_along_q.txt", {"Q": [1.2, 1.6, 2, 2.4, 2.8], "energy": 1, "Q_bin": 0.4}),
        ("mslice_slice.txt", {"Q": [7 / 6, 1.5, 11 / 6] * 2, "energy": [0.75] * 3 + [1.25] * 3}),
        ("ill_scan.txt", {"intensity": 0.01, "error": [1e-3, 1e-3, 5e-4, 5e-4], "Q": [[0.5, 0, 1]] * 4}),
        (
            "nist_scan.txt",
            {"Q": [[h, 0, 0] for h in (1, 1.1, 1.2, 1.3)], "intensity": np.arange(10, 14) / 1e3},
        ),
        ("mantid_sums.nxs", {"intensity": 5, "error": np.array([40, 10, 25, 2]) ** -0.5}),
        ("mantid_angstrom.nxs", {"Q": [[0, 1, 0]] * 4}),
    ],
)
def test_right_values(name, expected):
    found = neutron.read_cut(FILES / name, **SAMPLE)
    for attribute, values in expected.items():
        np.testing.assert_allclose(getattr(found, attribute), values, atol=1e-7)
    assert found.energy_unit == ("1/cm" if "wavenumbers" in name else "meV")


@pytest.fixture
def workspace(tmp_path):
    def changed(normalisation=0, **units):
        with h5py.File(shutil.copy(FILES / "mantid_angstrom.nxs", tmp_path / "a.nxs"), "r+") as file:
            file["MDHistoWorkspace/visual_normalization"][0] = normalisation
            for axis, unit in units.items():
                file[f"MDHistoWorkspace/data/{axis}"].attrs["units"] = np.bytes_(unit)
        return tmp_path / "a.nxs"

    return changed


def test_mantids_other_normalisations_and_units(workspace):
    np.testing.assert_allclose(neutron.read_cut(workspace(1), **SAMPLE).intensity, 5 / 0.2**3)
    assert neutron.read_cut(workspace(D3="DeltaE_inWavenumber"), **SAMPLE).energy_unit == "1/cm"
    for changes, message in [({"D3": "GHz"}, "unknown unit 'GHz'"), ({"D0": "nm^-1"}, "unknown unit")]:
        with pytest.raises(ValueError, match=message):
            neutron.read_cut(workspace(**changes), **SAMPLE)
    with pytest.raises(ValueError, match="oblique"):
        neutron.read_cut(workspace(), **SAMPLE | {"cell": neutron.Cell((4, 4, 6), np.eye(3), (90, 90, 120))})


def test_ill_without_its_header_and_with_positions_only_there(cut):
    rows = ILL[ILL.index("PNT") : ILL.index("Finished")]
    np.testing.assert_allclose(cut(rows, units="meV").intensity, 0.01)
    found = cut(ILL.replace("QH QK QL ", "").replace(" 0.5 0.0 1.0 ", " ").replace("UN=meV", "UN=THz"))
    assert (found.Q.tolist(), found.energy_unit) == ([[0.5, 0, 1]] * 4, "THz")


def test_spice_with_two_energies_and_its_angles(cut):
    head = "# def_x = en\n# col_headers =\n# Pt. en time detector monitor m1 m2 q h k l ei e\n"
    rows = "".join(
        f"{i} {i / 2} 60 {10 * i} 1000 {20 + i} {40 + i} 1.6 1 0 0 {5 + i} {i / 2}\n" for i in (1, 2, 3)
    )
    found = cut(head + rows)
    np.testing.assert_allclose([found.energy, found.intensity], [[0.5, 1, 1.5], [0.01, 0.02, 0.03]])


@pytest.mark.parametrize("arguments", [{}, {"Q": (1, 0, 0)}])
def test_a_column_that_varies_is_named(cut, arguments):
    table = "pos,E (meV),I,err\n1.0,0.5,3,1\n1.1,0.5,4,1\n1.2,0.5,5,1\n"
    with pytest.raises(ValueError, match="'pos' vary and are not understood") as caught:
        cut(table, **arguments)
    assert "give Q=" not in str(caught.value)
    assert cut(table, Q=(0, 0, 1), columns={"h": "pos"}).Q[:, 0].tolist() == [1, 1.1, 1.2]
    assert len(cut(table, Q=(0, 0, 1), columns={"ignore": ["pos"]})) == 3
    with pytest.warns(UserWarning, match="'pos' vary"):
        cut(table.replace("1.1,0.5", "1.1,0.6").replace("1.2,0.5", "1.2,0.7"), Q=(0, 0, 1))


def test_no_argument_replaces_the_file_in_silence(cut):
    for name, arguments in [("mslice_slice.txt", {"energy": 1}), ("nist_scan.txt", {"Q": (1, 0, 0)})]:
        with pytest.raises(ValueError, match="it holds the"):
            neutron.read_cut(FILES / name, **SAMPLE, **arguments)
    for arguments in ({"Q": 2.5}, {"units": "meV"}, {"energy_bin": 0.1}):
        with pytest.warns(UserWarning, match="replaces"):
            neutron.read_cut(FILES / "mslice_wavenumbers.txt", **SAMPLE, **arguments)
    with pytest.raises(ValueError, match="it holds h, to which"):
        cut("h,I,err\n1.0,3,1\n1.1,4,1\n", Q=(1, 0, 0), energy=1)


def test_rows_count_as_in_a_measurement(cut):
    with pytest.warns(UserWarning, match="left out 2 row.*line 4, 6"):
        found = cut("E,I,err\nTHz,counts,counts\n0.1,3,1\n,4,1\n0.3,5,1\n0.4,,1\n", Q=1.0)
    assert (found.energy.tolist(), found.energy_unit) == ([0.1, 0.3], "THz")


@pytest.fixture
def mslice_cut(tmp_path):
    """As MSlice's cut_algorithm.py makes it for detectors without positions: one axis, named by MSlice."""

    def write(name, unit):
        with h5py.File(tmp_path / "cut.nxs", "w") as file:
            data = file.create_group("MDHistoWorkspace/data")
            data.update(signal=[4.0, 9.0], errors_squared=[4.0, 9.0], mask=[0, 0], D0=[1.0, 1.5, 2.0])
            data["signal"].attrs["axes"] = "D0"
            data["D0"].attrs.update(long_name=name, units=unit)
        return tmp_path / "cut.nxs"

    return write


def test_mslices_own_axes(mslice_cut):
    found = neutron.read_cut(mslice_cut("__MSL_EnergyTransfer", "DeltaE"), Q=1.2, **SAMPLE)
    assert (found.energy.tolist(), found.energy_unit, found.error.tolist()) == ([1.25, 1.75], "meV", [2, 3])
    found = neutron.read_cut(mslice_cut("__MSL_|Q|", "MomentumTransfer"), energy=3, **SAMPLE)
    assert (found.Q.tolist(), found.powder) == ([1.25, 1.75], True)
    with pytest.raises(ValueError, match="give energy="):
        neutron.read_cut(mslice_cut("__MSL_|Q|", "MomentumTransfer"), **SAMPLE)
    with pytest.raises(ValueError, match=r"a powder in \|Q\|"):
        neutron.read_cut(mslice_cut("__MSL_Theta", "Degrees"), energy=3, **SAMPLE)
