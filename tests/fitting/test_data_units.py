"""What users do to their data before a fit or a plot gives the same result, or an error."""

import numpy as np
import pytest
import xarray as xr

import hcbnumba as hcb

T = np.linspace(1, 12, 12)


def chain(J=5.0, g=2.2):
    return hcb.models.xy_chain(J, units="K", g=g)


@pytest.fixture(scope="module")
def lab():
    return hcb.to_lab_units(hcb.thermodynamics(chain(), T, [0, 5], method="exact"))


def fitted_J(data):
    return hcb.fit(chain, data, {"J": 4}, method="exact").values["J"]


EDITS = {
    "subtracted": lambda data, name: data.assign({name: data[name] - 0 * data["T"] ** 3}),
    "numbers": lambda data, name: data.assign({name: (data[name].dims, data[name].values * 1.0)}),
    "scaled": lambda data, name: data.assign({name: 1.0 * data[name]}),
    "where": lambda data, name: data.where(data["T"] > 2, drop=True),
    "concat": lambda data, name: xr.concat([data.isel(T=[0, 1]), data.isel(T=[5, 6])], "T"),
    "pandas": lambda data, name: data.to_dataframe().to_xarray(),
    "frame": lambda data, name: data.to_dataframe(),
    "series": lambda data, name: dict(data.to_dataframe().reset_index()),
}


@pytest.mark.parametrize("name", ["specific_heat", "magnetization"])
@pytest.mark.parametrize("edit", EDITS)
def test_edited_data(lab, edit, name):
    data = EDITS[edit](lab[[name]].sel(B=[5]), name)
    if "units" in data[name].attrs:
        assert fitted_J(data) == pytest.approx(5, rel=1e-4, abs=0)
        return
    for use in (fitted_J, lambda data: hcb.plot.sweep(lab, name, data=data)):
        with pytest.raises(ValueError, match=rf"units of {name} are missing.*attrs\['units'\]"):
            use(data)


def test_a_dict_states_its_units_or_is_warned(lab):
    data = {"T": T, "B": 5, "specific_heat": lab.specific_heat.values[1]}
    assert fitted_J({**data, "units": {"specific_heat": "J/(mol K)"}}) == pytest.approx(5, rel=1e-4, abs=0)
    with pytest.warns(UserWarning, match="per spin, in 'k_B'"):
        assert fitted_J({**data, "specific_heat": data["specific_heat"] / 8.314463}) == pytest.approx(
            5, abs=1e-3
        )


def test_error_bars_keep_their_own_unit(lab):
    data = lab[["specific_heat"]].sel(B=[5])
    data["specific_heat_error"] = xr.full_like(data.specific_heat, 0.01).assign_attrs(units="k_B")
    np.testing.assert_allclose(hcb.fit(chain, data, {"J": 4}, method="exact").data[0].error, 0.08314463)


def test_a_sweep_without_its_units_is_not_converted_or_drawn(lab):
    bare = lab.copy(deep=True)
    bare.specific_heat.attrs.clear()
    for use in (hcb.to_lab_units, hcb.plot.sweep, hcb.plot.arrhenius):
        with pytest.raises(ValueError, match="units of specific_heat are missing"):
            use(bare)


@pytest.mark.parametrize("B", [0, 5])
def test_a_measured_susceptibility_is_m_over_b(read, lab, B):
    chi = lab.magnetization.values[1] * 5584.9394 / 5e4 if B else lab.susceptibility.values[0]

    def measured(offset):
        rows = "\n".join(f"{t},{x + offset:.9g}" for t, x in zip(T, chi, strict=True))
        return read(f"T (K),chi (emu/mol)\n{rows}", **({"B": B} if B else {}))

    best = hcb.fit(chain, measured(-2e-3), {"J": 4, "g": 2}, method="exact", chi0=True)
    assert best.values == pytest.approx({"J": 5, "g": 2.2, "chi0": -2e-3}, rel=1e-3, abs=0)
    assert "emu/mol" in best.plot().get_ylabel()
    ax = hcb.plot.sweep(lab.sel(B=[B]), "susceptibility", data=measured(0))
    np.testing.assert_allclose(ax.collections[0].get_offsets(), ax.lines[0].get_xydata(), rtol=1e-6)


def test_the_susceptibility_of_a_sweep_is_its_slope(lab):
    assert fitted_J(lab[["susceptibility"]]) == pytest.approx(5, rel=1e-4, abs=0)
