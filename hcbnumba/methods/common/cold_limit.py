"""The density and the energy that go with a spectrum, extrapolated from warmer states if necessary."""

import numpy as np

from ...base.executors import Map
from ...interface.bounds import within_bounds
from ...interface.method import Points
from ...interface.point import Point, Request
from ...interface.quantities import BULK_COUNT, DENSITY, ENERGY, ON_SITES
from ...model import Conditions, SpinModel
from .time_series import working_temperature

_TOL = 0.02
#: The thermodynamics are computed at T itself down to this fraction of the temperature that stands in.
_COLDEST_SHARE = 0.5
#: Below that they are extrapolated from the coldest three of these multiples that the method can do.
_MULTIPLES = 2.0 ** np.arange(5)
#: Values approach their limit with a power of T between that of a critical chain and that of a Fermi sea.
_SLOWEST_POWER = 0.5
_FASTEST_POWER = 2.0
#: A gap this close to zero, relative to the couplings, means the saturation field itself.
_ROUND_OFF = 1e-9


def point_for_spectrum(
    points: Points, model: SpinModel, at: Conditions, resolution: float, mapper: Map
) -> Point:
    """The thermodynamic point for a spectrum at h >= 0, from a method's ``points``.

    Only the density has to be accurate.
    """

    def at_temperatures(temperatures: list[float]) -> list[Point]:
        requests = [Request(model, at._replace(T=T), None, _TOL, {}, derivatives="") for T in temperatures]
        found = dict(points(dict(enumerate(requests)), mapper))
        return [within_bounds(request, found[index]) for index, request in enumerate(requests)]

    if not at.T and (exact := polarised_point(model, at)):
        return exact
    coldest = _COLDEST_SHARE * working_temperature(at, resolution)
    if coldest <= at.T and _is_known(point := at_temperatures([at.T])[0]):
        return point
    temperatures = (max(coldest, at.T) * _MULTIPLES).tolist()
    warmer = at_temperatures(temperatures)
    for first, T in enumerate(temperatures[:-2]):
        if all(map(_is_known, three := warmer[first : first + 3])):
            return extrapolated(three, at.T / T)
    return warmer[0]


def polarised_point(model: SpinModel, at: Conditions) -> Point | None:
    """The fully polarised state, if that is sure to be the ground state, and otherwise None.

    It is not sure if magnons attract each other, since a bound state may then lie lower.
    """
    is_saturated = at.h > 0 and at.gap > -_ROUND_OFF * model.largest_coupling
    if not is_saturated or (model.interactions < 0).any():
        return None
    point = Point.from_sums(np.zeros(BULK_COUNT + model.site_count), np.inf)
    point.uncertainties = np.zeros(point.sums.size)
    return point


def _is_known(point: Point) -> bool:
    return bool(np.isfinite([point.density, point.energy]).all())


def extrapolated(points: list[Point], share: float) -> Point:
    """Extrapolate the points at T, 2 T and 4 T to this ``share`` of T, by Richardson's rule.

    The power law may change at lower T, so the whole step that the slowest power would give counts as
    uncertain.
    """
    near, far = np.diff([point.sums for point in points], axis=0)
    ratio = np.divide(far, near, out=np.full(near.shape, np.inf), where=near != 0)
    ratio = np.clip(ratio, 2**_SLOWEST_POWER, 2**_FASTEST_POWER)
    step = near / (ratio - 1) * (1 - share ** np.log2(ratio))
    sums = points[0].sums - step
    sums[DENSITY] = np.clip(sums[DENSITY], 0.0, 0.5)
    sums[ON_SITES] = np.clip(sums[ON_SITES], 0.0, 1.0)
    point = Point.from_sums(sums, points[0].sites)
    slowest = np.maximum(np.abs(near), np.abs(far) / 2**_FASTEST_POWER) / (2**_SLOWEST_POWER - 1)
    point.uncertainties = points[0].uncertainties + slowest * (1 - share**_SLOWEST_POWER)
    judged = [DENSITY, ENERGY]
    sizes = np.maximum(np.abs(sums), np.abs(step))[judged] + 1e-12
    point.error = points[0].error + float((np.abs(step[judged]) / sizes).max())
    return point
