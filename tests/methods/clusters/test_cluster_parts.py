"""The series, the stages and the memory of clusters, each by itself."""

import numpy as np
import pytest

from exact_chains import of_fermions, of_ising_chain
from hcbnumba.interface.quantities import BULK, HEAT, Estimate
from hcbnumba.methods.clusters import correlations, memory, series, solve, stages
from hcbnumba.methods.clusters.levels import Boltzmann, spectra_of
from hcbnumba.methods.common.growth import blend
from references import hypercubic

XY_BAND = np.cos(np.linspace(0, 2 * np.pi, 400, endpoint=False))


def summed_series(model, T, h, order):
    jobs, beta = series.series_jobs(model, (40, 24, 16)), np.array([1 / T])
    levels = spectra_of((job for own in jobs for job in own), map)
    multiples = Boltzmann(beta * np.arange(1, series.ORDER + 1))
    table, _ = series.coefficients(
        jobs, levels, series.lattice_moments(model, beta, 2**12), Boltzmann(beta), multiples
    )
    return series.series_sums(table, order, beta, np.zeros(1, int), np.array([h]))[BULK, 0]


@pytest.mark.parametrize(
    ("model", "exact"),
    [
        (hypercubic(1, Jz=0), of_fermions(XY_BAND, 0.5, 2.0)),
        (hypercubic(1, 0, 1), of_ising_chain(1, 0.5, 2.0)),
    ],
)
def test_each_order_of_the_series_comes_closer(model, exact):
    errors = [np.abs(summed_series(model, 0.5, 2.0, order) / exact - 1).max() for order in (1, 2, 3, 4)]
    assert (np.diff(errors) < 0).all()
    assert errors[-1] < errors[0] / 20


def test_the_logarithm_of_a_series():
    np.testing.assert_allclose(series._logarithm(np.array([2.0, 1, 0, 0])), [2, -1, 2 / 3, -1 / 2])


def test_stages_improve_and_cover_their_error():
    model, exact = hypercubic(1, Jz=0), of_fermions(XY_BAND, 0.25, 0.3)
    widths = []
    for level in (1, 2):
        stage = stages.Stage(model, level)
        values, uncertainties = stage.estimate(spectra_of(stage.jobs, map), np.array([0.25]), np.array([0.3]))
        assert (np.abs(values[BULK, 0] - exact) <= uncertainties[BULK, 0]).all()
        widths.append(uncertainties[HEAT, 0])
    assert widths[1] < widths[0]


@pytest.mark.parametrize("model", [hypercubic(1), hypercubic(1, Jz=0), hypercubic(2, Jz=2, D=0.3)])
def test_empty_sectors_change_nothing_by_1e_4_and_a_point_does_not_depend_on_the_others(model):
    T = np.array([0.15, 0.3, 0.6, 1.5])
    h, is_dilute = model.field(0.1) + T, np.ones(4, bool)
    whole, fewer = stages.Stage(model, 1), stages.Stage(model, 1)
    fewer.drop_empty_sectors(T[:1], h[:1], is_dilute[:1], map)
    assert len(list(fewer.jobs)) < len(list(whole.jobs))
    spectra = spectra_of(whole.jobs, map)
    without = whole.estimate(spectra, T, h, is_dilute).values[BULK]
    np.testing.assert_allclose(without, whole.estimate(spectra, T, h).values[BULK], rtol=1e-4)
    alone = fewer.estimate(spectra, T[:1], h[:1], is_dilute[:1]).values[BULK]
    np.testing.assert_allclose(alone, without[:, :1], rtol=1e-9)


def test_the_fullest_sector_follows_from_those_before_it():
    setting = solve._setting(hypercubic(2, D=0.2), 1.0, 4.3, 0.35, 24, 0.05, map)
    whole = correlations.make_plan(setting, 15)
    plans = whole, correlations.without_fullest(setting, whole)
    assert max(plans[1].draws) == max(whole.draws) - 1
    exact, found = (correlations.measure(setting, plan, map, lambda _: None) for plan in plans)
    assert np.abs(found.transverse - exact.transverse).mean() < found.dropped < 0.02


def test_a_blend_follows_the_surer_route_and_skips_a_failed_one():
    values, T = np.full((6, 2), 0.2), np.ones(2)
    sure, vague = Estimate(values, values * 1e-3), Estimate(values * [[1.1, np.nan]], values * 0.1)
    np.testing.assert_allclose(blend([sure, vague], T).values, values, rtol=1e-6)


def test_the_memory_of_two_damped_lines_is_short_and_continues_them():
    poles = np.exp([-0.1 - 0.7j, -0.03 + 1.1j])
    correlation = (poles ** np.arange(60)[:, None] @ [0.3, 0.7])[None, :, None, None]
    found = memory.memory_of(correlation[:, :40])
    continued = memory.continued(found, np.ones((1, 1, 1)), 40)
    np.testing.assert_allclose(continued, correlation[:, :40], atol=1e-12)
    single = memory.memory_of((poles[0] ** np.arange(6))[:, None, None])
    np.testing.assert_allclose(single.ravel(), [0, poles[0], 0, 0, 0, 0], atol=1e-15)


def test_a_memory_of_matrices_gives_them_back():
    rng = np.random.default_rng(0)
    correlation = 0.3 * (rng.normal(size=(2, 9, 3, 3)) + 1j * rng.normal(size=(2, 9, 3, 3)))
    correlation[:, 0] = np.eye(3)
    found, start = memory.memory_of(correlation), rng.normal(size=(2, 3, 2))
    np.testing.assert_allclose(found[:, 2], correlation[:, 2] - correlation[:, 1] @ correlation[:, 1])
    np.testing.assert_allclose(memory.continued(found, start, 9), correlation @ start[:, None], atol=1e-12)


def test_resampling_uses_the_mirror_image_in_time():
    positions = np.array([[0.3, 4.5, 18.9]])
    np.testing.assert_allclose(
        memory.resampled(np.exp(-0.3j * np.arange(20))[None], positions), np.exp(-0.3j * positions), atol=1e-6
    )
