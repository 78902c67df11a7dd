"""The series, the stages and the memory of clusters, each by itself."""

import numpy as np
import pytest

from exact_chains import of_fermions, of_ising_chain
from hcbnumba.interface.quantities import BULK, HEAT, Estimate
from hcbnumba.methods.clusters import memory, series, stages
from hcbnumba.methods.clusters.levels import Boltzmann, spectra_of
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
        values, uncertainties = stage.estimate(
            spectra_of(stage.jobs, map), np.array([0.25]), np.array([0.3]), np.array([False])
        )
        assert (np.abs(values[BULK, 0] - exact) <= uncertainties[BULK, 0]).all()
        widths.append(uncertainties[HEAT, 0])
    assert widths[1] < widths[0]


def test_a_blend_follows_the_surer_route_and_skips_a_failed_one():
    values, T = np.full((6, 2), 0.2), np.ones(2)
    sure, vague = Estimate(values, values * 1e-3), Estimate(values * [[1.1, np.nan]], values * 0.1)
    np.testing.assert_allclose(stages._blend([sure, vague], T).values, values, rtol=1e-6)


def test_the_memory_of_two_damped_lines_is_short_and_continues_them():
    poles = np.exp([-0.1 - 0.7j, -0.03 + 1.1j])
    correlation = (poles ** np.arange(60)[:, None] @ [0.3, 0.7])[None, :, None, None]
    found = memory.memory_of(correlation[:, :40])
    continued = memory.continued(found, np.ones((1, 1, 1)), 40)
    np.testing.assert_allclose(continued, correlation[:, :40], atol=1e-12)
    single = memory.memory_of((poles[0] ** np.arange(6))[:, None, None])
    np.testing.assert_allclose(single.ravel(), [0, poles[0], 0, 0, 0, 0], atol=1e-15)


def test_resampling_uses_the_mirror_image_in_time():
    positions = np.array([[0.3, 4.5, 18.9]])
    np.testing.assert_allclose(
        memory.resampled(np.exp(-0.3j * np.arange(20))[None], positions), np.exp(-0.3j * positions), atol=1e-6
    )
