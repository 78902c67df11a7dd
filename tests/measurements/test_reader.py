"""All files here are made up; the Quantum Design ones follow the instruments' layout."""

import os

import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

import hcbnumba as hcb

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

R, BOHR = 8.314462618, 5584.9394
CLEAN = """T (K),B (T),C (J/mol K),C err (J/mol K)
0.35,9,0.5123,0.011
1.25,10.5,1.1125,0.02
2.125,10.5,1.875,0.03
"""
HEADINGS, *ROWS = CLEAN.splitlines()
PPMS = """[Header]
TITLE,run 3
INFO,7.76,MASS:Sample Mass (mg)
INFO,,MOLWGHT:Formula Weight (g/mole)
[Data]
Time Stamp (Seconds),Comment (),Puck Temp (Kelvin),System Temp (Kelvin),Field (Oersted),Sample Temp (Kelvin),\
Samp HC (µJ/K),Samp HC Err (µJ/K),Addenda HC (µJ/K),Addenda HC Err (µJ/K),Samp HC/Temp (µJ/K/K)
3501.5,,1.9,1.91,999.71,1.951,25.31,0.21,1.5,0.01,12.97
3502.5,Error: the fit failed
3602.5,,2.4,2.41,1000.14,2.452,29.75,0.22,1.9,0.01,12.13
"""
MPMS = """[Header]
; a remark, with a comma
INFO,10.2,SAMPLE_MASS
INFO,471.2,SAMPLE_MOLECULAR_WEIGHT
[Data]
Comment,Time Stamp (sec),Temperature (K),Magnetic Field (Oe),Moment (emu),M. Std. Err. (emu),\
Min. Temperature (K),Mass (grams),DC Moment Fixed Ctr (emu),DC Moment Err Fixed Ctr (emu),\
DC Moment Free Ctr (emu),DC Moment Err Free Ctr (emu)
,3876.5,2.5,70000,,,2.49,,0.101,1.1E-3,0.102,1.2E-3
,3877.5,3.5,-70000,,,3.49,,-0.091,1.3E-3,-0.092,1.4E-3
"""


def european(text):
    return text.replace(",", ";").replace(".", ",")


def test_a_clean_table(read):
    data = read(CLEAN)
    np.testing.assert_allclose([data["T"], data.B], [[0.35, 1.25, 2.125], [9, 10.5, 10.5]])
    np.testing.assert_allclose(R * data.specific_heat, [0.5123, 1.1125, 1.875])
    np.testing.assert_allclose(R * data.specific_heat_error, [0.011, 0.02, 0.03])


SAVED_FORMS = {
    **{
        encoding: CLEAN.encode(encoding)
        for encoding in ("utf-8-sig", "utf-16", "utf-16-be", "utf-16-le", "utf-32")
    },
    "latin-1": ("Probe größer, 5 µm\n" + CLEAN).encode("latin-1"),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "tabs": CLEAN.replace(",", "\t"),
    "padding tabs": "\n".join([HEADINGS.replace(",", "\t"), *(row.replace(",", "\t\t") for row in ROWS)]),
    "spaces": CLEAN.replace(",", "   "),
    "single spaces": "# " + CLEAN.replace(",", " "),
    "indented": "\n".join("  " + line.replace(",", "  ") for line in CLEAN.splitlines()),
    "comma and space": CLEAN.replace(",", ", "),
    "semicolons": european(CLEAN),
    "tabs and decimal commas": european(CLEAN).replace(";", "\t"),
    "spaces and decimal commas": european(CLEAN).replace(";", "  "),
    "quoted decimal commas": "\n".join(
        '"' + line.replace(";", '","') + '"' for line in european(CLEAN).splitlines()
    ),
    "upper": CLEAN.upper(),
    "lower": CLEAN.lower(),
    "titles": "Cs2CuCl4, batch 7, 2026\nsep=,\n\n" + CLEAN,
    "a describing remark": "# columns: T, B, C, err\n" + CLEAN,
    "comments": "\n".join(
        [HEADINGS, "# first, 1, 2", ROWS[0], "", ",,,", '# a 5" dewar', *ROWS[1:], "% end"]
    ),
    "trailing commas": CLEAN.replace("\n", ",,\n"),
    "repeated headings": "\n".join([HEADINGS, ROWS[0], HEADINGS, *ROWS[1:]]),
    "unit row": "\n".join(["Temperature,Field,Cp,error", "K,T,J/(mol K),J/(mol K)", *ROWS]),
    "index and notes": "\n".join(
        [f",{HEADINGS},note", *(f'{i},{row},"a,\nb"' for i, row in enumerate(ROWS))]
    ),
    "brackets": "\n".join(["temp [K],µ0H [T],C_p [J mol⁻¹ K⁻¹],dC [J·mol^-1·K^-1]", *ROWS]),
    "slashes": "\n".join(["T/K,B / T,C / J mol-1 K-1,sigma", *ROWS]),
    "underscores": "\n".join(["T_K,B_T,Cp_J_per_molK,Cp_err", *ROWS]),
    "exponents": CLEAN.replace("0.011", "1.1D-2").replace("0.35", "+.35"),
}


@pytest.mark.parametrize("form", SAVED_FORMS)
def test_files_as_people_save_them(read, form):
    xr.testing.assert_identical(read(SAVED_FORMS[form]), read(CLEAN))


@pytest.mark.parametrize(
    ("heading", "quantity", "factor"),
    [
        ("C/R", "specific_heat", 1 / 2),
        ("C/T (J/mol K^2)", "specific_heat", 4 / R / 2),
        ("C/T (mJ/K² mol)", "specific_heat", 4e-3 / R / 2),
        ("Cp (J/g K)", "specific_heat", 500 / R / 2),
        ("C (J/mol-Cu K)", "specific_heat", 1 / R),
        ("C (k_B/spin)", "specific_heat", 1),
        ("HC (uJ/K)", "specific_heat", 1e-6 * 500 / 0.01 / R / 2),
        ("M (mu_B/f.u.)", "magnetization", 1 / 2),
        ("M (μB/Cu2+)", "magnetization", 1),
        ("Moment (emu)", "magnetization", 500 / 0.01 / BOHR / 2),
        ("Magnetisation (emu/mol)", "magnetization", 1 / BOHR / 2),
        ("M (A m^2/kg)", "magnetization", 500 / BOHR / 2),
    ],
)
@pytest.mark.filterwarnings("ignore:.*had no effect:RuntimeWarning")
def test_units(read, heading, quantity, factor):
    data = read(f"T (mK),H (kOe),{heading}\n4000,90,3\n", mass=10, molar_mass=500, spins_per_formula=2)
    np.testing.assert_allclose([data["T"], data.B, data[quantity]], [[4], [9], [3 * factor]], rtol=1e-6)


@given(
    st.lists(st.floats(1e-9, 1e9), min_size=2, max_size=6),
    st.sampled_from(["\t", ";", " "]),
    st.sampled_from(".,"),
)
def test_numbers_come_back_exactly(tmp_path_factory, values, delimiter, decimal):
    path = tmp_path_factory.mktemp("numbers") / "data"
    rows = [f"{value!r}{delimiter}{-value!r}".replace(".", decimal) for value in values]
    path.write_text("\n".join([f"T (K){delimiter}M (mu_B)", *rows]))
    data = hcb.read_measurement(path, B=1, decimal=decimal)
    assert data["T"].values.tolist() == values == (-data.magnetization).values.tolist()


@pytest.mark.parametrize(
    "form", [str, european, lambda text: text.replace(",", "\t"), lambda text: text.lower()]
)
def test_ppms(read, form):
    content = form(PPMS).replace("\n", "\r\n").encode("latin-1")
    with pytest.raises(ValueError, match="give molar_mass="):
        read(content)
    data, factor = read(content, molar_mass=471.2), 1e-6 * 471.2 / 7.76e-3 / R
    np.testing.assert_allclose([data["T"], data.B], [[1.951, 2.452], [0.099971, 0.100014]])
    np.testing.assert_allclose(
        [data.specific_heat, data.specific_heat_error], factor * np.array([[25.31, 29.75], [0.21, 0.22]])
    )
    assert read(content, molar_mass=471.2, B=0.1).B.values.tolist() == [0.1, 0.1]


def test_mpms(read):
    data, factor = read(MPMS), 471.2 / 10.2e-3 / BOHR
    assert data.moment == "DC Moment Free Ctr (emu)"
    fixed = read(MPMS, columns={"magnetization": "DC Moment Fixed Ctr (emu)"})
    np.testing.assert_allclose(fixed.magnetization, factor * np.array([0.101, -0.091]), rtol=1e-6)
    np.testing.assert_allclose(
        [data.magnetization, data.magnetization_error],
        factor * np.array([[0.102, -0.092], [1.2e-3, 1.4e-3]]),
        rtol=1e-6,
    )
    vsm = MPMS.split(",3876.5")[0] + ",3876.5,2.5,70000,0.5,0.01,2.49,,,,,\n"
    assert read(vsm, mass=20.4).magnetization_error.item() == pytest.approx(0.005 * factor, rel=1e-6, abs=0)


def test_arguments_settle_what_the_file_leaves_open(read):
    expected = read(CLEAN)
    units = {"T": "K", "B": "T", "specific_heat": "J/mol K"}
    xr.testing.assert_identical(
        read("\n".join(ROWS), columns=["T", "B", "specific_heat", "error"], units=units), expected
    )
    renamed = "\n".join(["a title", "x,y,z,w", *ROWS])
    xr.testing.assert_identical(
        read(renamed, columns={"T": "x", "B": 1, "C": "Z", "error": "w"}, units=units), expected
    )
    assert "specific_heat_error" not in read(CLEAN, columns={"error": None})
    isotherm = read("H (Oe)\tM (mu_B)\n90,000\t0.95\n", T=2)
    assert (isotherm["T"].item(), isotherm.B.item()) == (2, 9)


@pytest.mark.parametrize(
    "row", ["0.5,9,,0.1", "0.5,9,NaN,0.1", "#DIV/0!,9,1,0.1", "0.5,9", "second run", "Total,30,3.5,0.06"]
)
def test_no_row_vanishes_silently(read, row):
    with pytest.warns(UserWarning, match="left out 1 row.* line 3$"):
        data = read("\n".join([HEADINGS, ROWS[0], row, *ROWS[1:]]))
    xr.testing.assert_identical(data, read(CLEAN))


@pytest.mark.parametrize(
    ("content", "arguments", "message"),
    [
        ("", {}, "empty"),
        (HEADINGS, {}, "no rows"),
        (b"PK\x03\x04 sheet", {}, "spreadsheet"),
        ("\n".join(ROWS), {}, "without headings.*columns="),
        ("T (K),C (J/mol K)\n1,2\n", {}, "no field column.*B="),
        ("T,B (T),C (J/mol K)\n1,2,3\n", {}, "'T' has no unit.*units="),
        ("T (K),B (T),C (cal/mol K)\n1,2,3\n", {}, "unknown unit 'cal/mol k'.*units="),
        ("T (K),B (T),C/T (J/mol K)\n1,2,3\n", {}, "named C/T"),
        ("T (K),B (T),Moment (emu)\n1,2,3\n", {}, "mass= in mg and molar_mass="),
        ("T (K),B (T),M (mu_B)\n1,2,3\n", {"spins_per_formula": 2}, "per spin or per formula"),
        ("T (K),B (T),C/R,M (mu_B)\n1,2,3,4\n", {}, "could be in.*columns="),
        ("T (K),Temp (K),B (T),C/R\n1,2,3,4\n", {}, "temperature could be in"),
        ("T (K)\tB (T)\tC/R\n1,250\t9\t3\n", {}, "decimal="),
        ("T (K);B (T);C/R\n1,25;9;3.5\n", {}, "mixes"),
        ("T (K),B (T),C/R\n1,25,9,3,5\n", {}, "line 2 has 5 cells"),
        ("T (K) B (T) C/R err\n1 9 3 1\n2 3 1\n", {}, "line 3 has 3 cells"),
        (CLEAN + "3,9,1.2x,0.1\n", {}, "line 5: '1.2x'"),
        (CLEAN + "3,9,inf,0.1\n", {}, "line 5"),
        (CLEAN + "-3,9,1,0.1\n", {}, "line 5: the temperature"),
        (CLEAN + "T (mK),B (T),C/R,err\n3,9,1,0.1\n", {}, "line 5 starts a second table"),
        ('T (K),B (T),C/R,note\n1,9,3,"5\n2,9,4,\n3,9,5,x"\n', {}, "quotation mark"),
        (CLEAN, {"B": 9}, "B=9 contradicts"),
        (CLEAN, {"columns": {"T": "Temp"}}, "'Temp' for T matches none"),
        (CLEAN, {"mass": -1}, "mass must be positive"),
    ],
)
def test_what_is_unknown_or_ambiguous_is_named(read, content, arguments, message):
    with pytest.raises(ValueError, match=message):
        read(content, **arguments)


def test_a_huge_file_is_refused_unread(tmp_path):
    (tmp_path / "huge").touch()
    os.truncate(tmp_path / "huge", 2**31)
    with pytest.raises(ValueError, match=r"too large.*1024 MiB"):
        hcb.read_measurement(tmp_path / "huge")
