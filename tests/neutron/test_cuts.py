"""Reading neutron cuts. All files are made up, in the layouts of the programs that write them."""

import h5py
import numpy as np
import pytest

from hcbnumba import neutron

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

CELL = neutron.Cell((9.65, 7.48, 12.26), [[0, 1, 0], [0, -0.5, 0.5]])
SAMPLE = {"cell": CELL, "T": 2, "B": 9, "field_direction": (1, 0, 0), "resolution": 0.09}
Q = (0, 1.5, 0)
ENERGY, SIGNAL, ERROR = [0.1, 0.3, 0.4, 0.5], [3.5, 9.25, -0.5, 4.0], [0.25, 1.5, 0.75, 0.5]
HORACE = "0 NaN NaN\n0.1 3.5 0.25\n0.2 NaN NaN\n0.3 9.25 1.5\n0.4 -0.5 0.75\n0.5 4 0.5\n"
SHIVER = "0 0 0\n3.5 0.25 0.1\n0 0 0.2\n9.25 1.5 0.3\n-0.5 0.75 0.4\n4 0.5 0.5\n"
SPICE = """# scan = 12
# def_x = e
# col_headers =
#   Pt.   h   k   l   e   time   detector   monitor   mcu   temp
 1  0.000  1.500  0.000  0.10  60.1  400  2000  1  2.01
 2  0.000  1.501  0.000  0.20  60.2    0  1000  1  2.00
 3  0.000  1.500  0.000  0.30   0.0    0     0  0  2.00
# Sum of Counts = 400
"""


@pytest.fixture
def cut(tmp_path):
    def read(content, **arguments):
        (tmp_path / "cut").write_bytes(content if isinstance(content, bytes) else content.encode())
        return neutron.read_cut(tmp_path / "cut", **{**SAMPLE, **arguments})

    return read


@pytest.mark.parametrize(
    ("content", "arguments"),
    [
        (HORACE, {"units": {"energy": "meV"}}),
        ("# MSlice Cut of workspace a\n# Cut axis: DeltaE,0,0.5,0.1\n" + HORACE, {}),
        ("# a remark\n# (DeltaE) (Signal) (Error)\n" + HORACE, {}),
        ("# Intensity Error DeltaE\n# shape: 6\n" + SHIVER, {}),
        (SHIVER, {"units": "meV"}),
        (("E (meV);I (arb. u.);dI\r\n" + HORACE.replace(" ", ";").replace(".", ",")).encode("utf-16"), {}),
        (
            "a,b,c\n" + SHIVER.replace(" ", ","),
            {"columns": {"energy": "c", "intensity": 0, "error": "b"}, "units": "meV"},
        ),
        (SHIVER, {"columns": ["intensity", "error", "energy"], "units": "meV"}),
    ],
)
def test_constant_q_scans(cut, content, arguments):
    found = cut(content, Q=Q, **arguments)
    np.testing.assert_array_equal([found.energy, found.intensity, found.error], [ENERGY, SIGNAL, ERROR])
    assert (found.Q.tolist(), found.energy_unit, found.powder) == ([list(Q)] * 4, "meV", False)


def test_a_file_without_headings_does_not_pass_for_mev_in_silence(cut):
    with pytest.warns(UserWarning, match="as Horace writes it, in meV; give units="):
        assert cut(HORACE, Q=Q).energy_unit == "meV"


def test_a_constant_energy_scan_a_slice_and_a_powder(cut):
    scan = cut(HORACE, Q=(0, 1, 0), direction=(0, 1, 1), energy=0.4, convention="kf-ki")
    np.testing.assert_allclose(-scan.Q, np.outer(ENERGY, [0, 1, 1]) + np.array([0, 1, 0]))
    rows = "".join(f"{5 + x * e} 0.5 {x} {e}\n" for x in (0.0, 0.5) for e in (0.1, 0.2))
    image = cut("# Intensity Error [-0.5K,K,0] DeltaE\n" + rows, Q=(0, 0, 2))
    assert (image.Q[-1].tolist(), image.energy.tolist()) == ([-0.25, 0.5, 2], [0.1, 0.2] * 2)
    powder = cut("# Intensity Error |Q| DeltaE\n" + rows, field_direction=None)
    assert (powder.powder, powder.Q.tolist()) == (True, [0, 0, 0.5, 0.5])


def test_raw_counts_of_a_triple_axis(cut):
    found = cut(SPICE)
    np.testing.assert_allclose(
        [found.intensity, found.error, found.Q[:, 1]], [[0.2, 0], [0.01, 1e-3], [1.5, 1.501]]
    )


def workspace(path, convention="Crystallography", names=("[H,0,0]", "[-0.5K,K,0]", "[0,0,L]", "DeltaE")):
    with h5py.File(path, "w") as file:
        data = file.create_group("MDHistoWorkspace/data")
        file["MDHistoWorkspace"].attrs["QConvention"] = np.bytes_(convention)
        for number, edges in enumerate([[-0.05, 0.05], [0.5, 0.7, 0.9], [0.75, 1.25], [0, 0.1, 0.2, 0.3]]):
            data[f"D{number}"] = edges
            data[f"D{number}"].attrs["long_name"] = np.bytes_(names[number])
        data["signal"] = np.reshape([1, 2, np.nan, 4, 5, 6], (3, 1, 2, 1))
        data["signal"].attrs["axes"] = np.bytes_("D3:D2:D1:D0")
        data["errors_squared"], data["mask"] = (
            np.full((3, 1, 2, 1), 0.25),
            np.reshape([0, 0, 0, 0, 1, 0], (3, 1, 2, 1)),
        )
    return path


@pytest.mark.parametrize(("convention", "sign"), [("Crystallography", -1), ("Inelastic", 1)])
def test_a_mantid_workspace(tmp_path, convention, sign):
    found = neutron.read_cut(workspace(tmp_path / "a.nxs", convention), **SAMPLE)
    np.testing.assert_allclose([found.intensity, found.energy], [[1, 2, 4, 6], [0.05, 0.05, 0.15, 0.25]])
    np.testing.assert_allclose(sign * found.Q[:2], [[-0.3, 0.6, 1], [-0.4, 0.8, 1]])
    np.testing.assert_allclose(found.Q_bin, [[0, 0, 0.5], [-0.1, 0.2, 0], [0.1, 0, 0]])
    np.testing.assert_allclose([found.error, found.energy_bin], [[0.5] * 4, [0.1] * 4])
    assert found.energy_unit == "meV"


def test_bad_workspaces_are_named(tmp_path):
    path = tmp_path / "a.nxs"
    with pytest.raises(ValueError, match="bin it in HKL"):
        neutron.read_cut(workspace(path, names=["Q_lab_x"] * 4), **SAMPLE)
    with pytest.raises(ValueError, match="contradicts"):
        neutron.read_cut(workspace(path), convention="ki-kf", **SAMPLE)
    with h5py.File(path, "r+") as file:
        del file["MDHistoWorkspace/data/mask"]
        file.create_dataset("MDHistoWorkspace/data/mask", (10**5, 10**5), "i1", chunks=True)
    with pytest.raises(ValueError, match="too large"):
        neutron.read_cut(path, **SAMPLE)
    path.write_bytes(path.read_bytes()[:900])
    with pytest.raises(ValueError, match="truncated"):
        neutron.read_cut(path, **SAMPLE)


@pytest.mark.parametrize(
    ("content", "arguments", "message"),
    [
        (HORACE, {"units": "meV"}, "give Q="),
        ("energy,I,err\n" + HORACE.replace(" ", ","), {"Q": Q}, "no unit; give units="),
        ("E (eV),I,err\n" + HORACE.replace(" ", ","), {"Q": Q}, "unknown unit"),
        ("1 1 1\n2 2 2\n3 3 3\n", {"Q": Q}, "columns="),
        ("T (K),C,err\n1,5,1\n2,6,1\n3,9,1\n", {"Q": Q}, "columns="),
        ("# Intensity Error [0,K,0]\n" + SHIVER, {"Q": Q}, "give energy="),
        (SPICE, {"Q": Q}, "leave Q= out"),
        (HORACE + "0.6 1 0\n", {"Q": Q, "units": "meV"}, "not positive"),
        (HORACE + "0.6 1x 1\n", {"Q": Q, "units": "meV"}, "line 7"),
        (HORACE, {"Q": Q, "units": "meV", "field_direction": None}, "field_direction="),
        (HORACE, {"Q": Q, "units": "meV", "exclude": (-1, 1)}, "no points"),
    ],
)
def test_what_a_file_leaves_open_is_named(cut, content, arguments, message):
    with pytest.raises(ValueError, match=message):
        cut(content, **arguments)
