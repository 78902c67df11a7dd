"""Instrument headers, susceptibilities and workbooks. All files are made up."""

import zipfile

import numpy as np
import openpyxl
import pytest
import xarray as xr

import hcbnumba as hcb
from references import DATA

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
R = 8.314462618
PPMS = (DATA / "ppms_molar.dat").read_text()


def test_a_molar_column_is_renormalised(read):
    data = read(PPMS, mass=5, molar_mass=500)
    np.testing.assert_allclose(data.specific_heat, [0.30068, 0.36082], rtol=2e-5)
    np.testing.assert_allclose(data.specific_heat_error, 0.30068 / 50, rtol=2e-5)
    filled = PPMS.replace("1,MASS", "4,MASS").replace("1,MOLWGHT", "200,MOLWGHT")
    for arguments, factor in [({}, 1), ({"mass": 8}, 0.5), ({"molar_mass": 600}, 3)]:
        np.testing.assert_allclose(read(filled, **arguments).specific_heat[0], 0.025 * factor / R)
    per_gram = read(filled.replace("J/mole-K", "J/g-K"), mass=8)
    np.testing.assert_allclose(per_gram.specific_heat[0], 0.025 * 0.5 * 200 / R)


def test_a_header_that_was_left_at_one_does_not_pass(read):
    for arguments in ({}, {"mass": 5}):
        with pytest.raises(ValueError, match=r"leaves it at 1.*molar_mass="):
            read(PPMS, **arguments)
    with pytest.warns(UserWarning, match="mass is 1 mg"):
        read(PPMS, molar_mass=500)
    with pytest.raises(ValueError, match="does not say which mass"):
        read(PPMS.replace("1,MASS", ",MASS"), mass=5, molar_mass=500)


@pytest.mark.parametrize(
    "arguments", [{"mass": 3}, {"molar_mass": 300}, {"spins_per_formula": 2}, {"units": {"B": "Oe"}}]
)
def test_no_argument_is_ignored(read, arguments):
    with pytest.warns(RuntimeWarning, match=f"{next(iter(arguments))}.* had no effect"):
        read("T (K),C (k_B/spin)\n1,2\n", B=9, **arguments)


def test_the_older_mpms():
    data = hcb.read_measurement(DATA / "mpms_classic.dat", molar_mass=700)
    np.testing.assert_allclose(data.magnetization, [1, 0.6], rtol=2e-5)
    assert "magnetization_error" not in data


def test_vsm_and_dc_rows_read_as_one():
    data = hcb.read_measurement(DATA / "mpms3_mixed.dat")
    np.testing.assert_allclose(data.magnetization, [1, -1, 0.75], rtol=2e-5)
    np.testing.assert_allclose(data.magnetization_error * 1117, [1, 1, 2], rtol=2e-5)
    assert data.moment == "DC Moment Free Ctr (emu), Moment (emu)"


def test_a_susceptibility_with_and_without_a_field():
    data = hcb.read_measurement(DATA / "chi.csv", B=0.1)
    assert data.susceptibility.values.tolist() == [0.0412, 0.0388, 0.0271]
    assert (data.susceptibility.units, data.B.values.tolist()) == ("emu/mol", [0.1] * 3)
    assert not hcb.read_measurement(DATA / "chi.csv").B.any()


@pytest.mark.parametrize(
    ("heading", "value"),
    [
        ("χ (cm³/mol)", 0.02),
        ("chi_m [emu mol-1 Oe-1]", 0.02),
        ("M/H (emu/(mol G))", 0.02),
        ("chi (10^-3 emu/mol)", 20),
        ("Susceptibility (m^3/mol)", 0.02 * 4e-6 * np.pi),
        ("chi T (emu K/mol)", 0.1),
        ("χMT / cm3 K mol-1", 0.1),
        ("chi*T (m3 K/mol)", 0.1 * 4e-6 * np.pi),
        ("1/chi (mol/emu)", 50),
        ("χ⁻¹ (mol/cm^3)", 50),
        ("chi^-1 ((emu/mol)^-1)", 50),
        ("1/chi (mol/m^3)", 50 / (4e-6 * np.pi)),
    ],
)
def test_forms_of_a_susceptibility(read, heading, value):
    data = read(f"T (K);{heading};error\n5;{value!r};{value / 100!r}\n", spins_per_formula=2)
    np.testing.assert_allclose([data.susceptibility, data.susceptibility_error], [[0.01], [1e-4]])


def test_of_several_forms_the_plain_one_is_taken(read):
    headings = "T (K),chi T (emu K/mol),1/chi (mol/emu),chi (emu/g)"
    assert read(f"{headings}\n5,1,1,0.5\n", molar_mass=100).susceptibility.item() == 50
    assert "magnetization" in read(f"{headings},M (mu_B)\n5,1,1,1,1\n", B=1)
    with pytest.raises(ValueError, match="named 1/chi"):
        read("T (K),1/chi (emu/mol)\n5,1\n")


@pytest.mark.parametrize("unit", ["C/R", "Cp/R", "C/k_B", "R"])
def test_c_over_r_as_a_unit(read, unit):
    assert read("T (K),C\n1,0.25\n", B=9, units={"specific_heat": unit}).specific_heat.item() == 0.25


def test_workbooks(read, tmp_path):
    book, path = openpyxl.Workbook(), tmp_path / "runs.xlsx"
    book.active.append(["Notes on the runs"])
    for row in (
        ["batch 7"],
        [],
        [None, "T (K)", "C/R", "error (%)"],
        [None, 1.125, 2e-7, 0.02],
        [None, 2, "0.5", 3],
    ):
        (book["9 T"] if "9 T" in book else book.create_sheet("9 T")).append(row)
    book["9 T"]["D4"].number_format = "0%"
    book.save(path)
    expected = read("T (K),C/R,error (%)\n1.125,2e-7,2\n2,0.5,3\n", B=9)
    xr.testing.assert_identical(hcb.read_measurement(path, B=9), expected)
    book.create_sheet("10 T").append([1, 2])
    book.save(path)
    for sheet in ("9 T", 1):
        xr.testing.assert_identical(hcb.read_measurement(path, B=9, sheet=sheet), expected)
    for sheet, message in [(None, "choose with sheet="), ("11 T", "none of 'Sheet', '9 T'")]:
        with pytest.raises(ValueError, match=message):
            hcb.read_measurement(path, B=9, sheet=sheet)
    with pytest.raises(ValueError, match="sheet= applies to"):
        read("T (K),C/R\n1,2\n", B=9, sheet=0)
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("xl/workbook.xml", "<")
    with pytest.raises(ValueError, match="damaged workbook"):
        hcb.read_measurement(path)


def test_an_ac_run_is_no_magnetisation(read):
    content = (DATA / "files" / "mpms_ac.dat").read_text()
    with_amplitude = content.replace("Drive Amplitude (Oe)", "Moment (emu)")
    for text in (content, with_amplitude, 'T (K) m" (emu)\n2 1e-4\n3 2e-4\n'):
        with pytest.raises(ValueError, match="AC run"):
            read(text, molar_mass=500)


def test_a_literal_percent_sign_scales_nothing():
    data = hcb.read_measurement(DATA / "files" / "percent_sign.xlsx", B=0)
    np.testing.assert_allclose(data.specific_heat_error / data.specific_heat, 0.02)


def test_what_an_argument_replaces_is_said(read):
    with pytest.warns(RuntimeWarning, match="units= replaces the 'k' of the column 'T"):
        read("T (K),C (J/mol K)\n100,1\n200,2\n", B=0, units={"T": "mK"})


@pytest.mark.parametrize(
    "table",
    [
        "T (K),M\n,mu_B/f.u.\n2,0.5\n3,0.4\n",
        "T (K)\tM\n\tmu_B/f.u.\n2\t0.5\n3\t0.4\n",
        "T (K);M (mu_B/f.u.)\nK;\n2;0,5\n3;0,4\n",
        "No,T,M\n,K,mu_B/f.u.\n1,2,0.5\n2,3,0.4\n",
        "T(K)   M\n       mu_B/f.u.\n2      0.5\n3      0.4\n",
        "No  T    M\n    K    mu_B/f.u.\n1   2    0.5\n2   3    0.4\n",
    ],
)
def test_a_row_of_units_with_an_empty_cell(read, table):
    data = read(table, B=1)
    np.testing.assert_allclose([data["T"], data.magnetization], [[2, 3], [0.5, 0.4]])


def test_a_row_of_units_is_never_passed_over(read):
    assert read("T (K),B,M (mu_B)\n,kOe,\n2,10,0.5\n").B.item() == pytest.approx(1, abs=1e-12)
    with pytest.raises(ValueError, match="other unit 'mJ/mol K'"):
        read("T (K),C (J/mol K)\n,mJ/mol K\n2,0.5\n3,0.4\n", B=0)


@pytest.mark.parametrize(
    "heading", ["M (Nβ)", "M / Nβ", "M (NA muB)", "M (N_A μ_B)", "M (mu_Bohr/f.u.)", "M [N beta]"]
)
def test_a_chemists_magnetisation_is_per_formula_unit(read, heading):
    data = read(f"T (K),B (T),{heading}\n2,5,1.8\n", spins_per_formula=2)
    assert data.magnetization.item() == pytest.approx(0.9, abs=1e-12)


@pytest.mark.parametrize("heading", ["mu_eff", "μeff (μB)", "mu_eff/mu_B", "Effective moment (B.M.)"])
def test_an_effective_moment(read, heading):
    """A free spin with g = 2 has sqrt(3) Bohr magnetons, and chi T = 0.37515 emu K / mol."""
    data = read(f"T (K),{heading},error\n100,{3**0.5},{0.01 * 3**0.5}\n")
    assert data.susceptibility.item() == pytest.approx(0.37515 / 100, rel=1e-4, abs=0)
    assert data.susceptibility_error.item() == pytest.approx(0.02 * 0.37515 / 100, rel=1e-4, abs=0)


def test_the_hint_for_an_unknown_unit_suggests_no_single_one(read):
    with pytest.raises(ValueError, match=r"'mu_B/f\.u\.' or 'emu/mol'"):
        read("T (K),B (T),M (furlongs)\n2,5,1.8\n")


def test_the_error_bars_of_an_acms(read):
    """The headings are those by which published scripts for the ACMS II select its columns."""
    headings = (
        "Comment,Time Stamp (sec),Temperature (K),Magnetic Field (Oe),DC Moment (emu),DC Std. Err. (emu),"
        "DC Quad. Moment (emu),AC=1 DC=2 Locate=3"
    )
    table = f"[Header]\n[Data]\n{headings}\n,1,2,1000,0.05,0.001,0.0002,2\n,2,3,1000,0.04,0.002,0.0001,2\n"
    data = read(table, mass=10, molar_mass=500)
    np.testing.assert_allclose(data.magnetization_error / data.magnetization, [0.02, 0.05])
    with pytest.warns(UserWarning, match="'Fit Std. Err. .emu.' was not read"):
        read(table.replace("DC Std.", "Fit Std."), mass=10, molar_mass=500)
