"""Spectra against each other, against the exact XY chain, and against thermodynamics."""

import itertools

import numpy as np

from bulk_checks import bar, sweep
from exact_line_shapes import distance, xy_longitudinal, xy_transverse
from hcbnumba.methods.weak_bonds.hierarchy import hierarchies
from random_magnets import log_uniform, random_field

TOL = 0.1
CHAINS_OF_DIMERS = ("alternating", "strong rungs", "crossed")
#: In seconds of one core at that tol, as docs/spectra.md states it.
LIMIT_OF_WORK = 90
FWHM_PER_SIGMA = np.sqrt(8 * np.log(2))
#: A line shape with less weight than this has no relative error worth the name.
NO_WEIGHT = 1e-3


def solved(ledger, family, method, model, T, B, resolution):
    key = family, f"{method}, spectra"
    options = {"method": method, "resolution": resolution, "tol": TOL}
    answer = ledger.call(key, LIMIT_OF_WORK, "solve", model, T=T, B=B, **options)
    ledger.count(key, np.nan if answer.result is None else 0.0)
    return key, answer


def check_spectra(ledger, rng, magnet):
    family, _, model = magnet
    T, B = log_uniform(rng, 0.05 if model.dim == 1 else 0.2, 5), random_field(rng, model)
    resolution = round(rng.uniform(0.5, 1), 1)
    methods = ["clusters"]
    if family in ("chains", "ladders") and model.dim == 1:
        methods.append("matrix-product")
    if hierarchies(model):
        methods.append("weak-bonds")
    if family == "dimers" or magnet.name in CHAINS_OF_DIMERS:
        methods.append("linked-clusters")
        if rng.random() < 2 / 3:  # cold and in a weak field, where there are triplons
            T, B = log_uniform(rng, 0.02, 0.25), round(B / 8, 2)
    answers = dict(solved(ledger, family, method, model, T, B, resolution) for method in methods)
    answers = {key: answer for key, answer in answers.items() if answer.result is not None}
    if not answers:
        return
    bulk = sweep(ledger, family, "auto", model, [T], B)
    k = rng.uniform(-np.pi, np.pi, (4, model.dim)).round(2)
    for key, answer in answers.items():
        if bulk.result is not None:
            against_thermodynamics(ledger, key, answer, bulk)
        if magnet.name == "uniform" and not model.interactions.any():
            against_free_fermions(ledger, key, answer, k)
    for pair in itertools.combinations(answers.items(), 2):
        against_each_other(ledger, dict(pair), k)


def energies(solution):
    reach = 2 * solution.model.coupling_sum + abs(solution.sigma.at.h) + 5 * solution.resolution
    return np.arange(-reach, reach, solution.resolution / 6)


def against_thermodynamics(ledger, key, answer, bulk):
    """Check the sum rules of a model in natural units, whose sites lie in a row."""
    solution, model = answer.result, answer.call.model
    found, calls = bulk.result.squeeze(), (answer.call, bulk.call)
    is_exact = solution.uncertainty(np.zeros(model.dim)) < 1e-3

    def record(what, error, own, theirs):
        if is_exact:
            ledger.require(key, what, error, own + theirs, *calls)
        else:
            ledger.compare(key, what, error, own, theirs, *calls)

    origin = np.zeros(model.dim)
    exact = solution.T * found["susceptibility"].item()
    own = solution.uncertainty(origin, "zz") * max(exact, NO_WEIGHT)
    record(
        "S^zz(k = 0) = T chi",
        solution.equal_time(origin, "zz") - exact,
        own,
        solution.T * bar(found, "susceptibility"),
    )

    # The double commutator: the first moments of a spin's three components add up to minus its own energy.
    sizes = [5 * model.site_count, *[5] * (model.dim - 1)]
    k = 2 * np.pi * (np.array(list(np.ndindex(*sizes))) + 0.3) / 5
    omega = energies(solution)
    moment = own = 0.0
    for component, count in (("xx", 2), ("zz", 1)):
        spectrum = solution.structure_factor(k, omega, component)
        moment += count * np.trapezoid(spectrum * omega, omega).mean()
        size = np.trapezoid(spectrum * np.abs(omega), omega)
        own += count * (solution.uncertainty(k, component) * size).mean()
    zeeman = solution.B * found["density"].item()
    bonds = found["energy"].item() - zeeman + model.interactions.sum() / (4 * model.site_count)
    exact = -2 * bonds + solution.B * found["magnetization"].item()
    record(
        "the first moment",
        moment - exact,
        own,
        2 * bar(found, "energy") + 3 * solution.B * bar(found, "density"),
    )

    for name in ("density", "energy"):
        width = np.hypot(getattr(solution, f"{name}_uncertainty"), bar(found, name))
        ledger.require(key, f"its {name}", getattr(solution, name) - found[name].item(), width, *calls)


def shapes(solution, k, component):
    """The line shapes with a floor, so that a spectrum without weight is not judged by its shape."""
    omega = energies(solution)
    return solution.structure_factor(k, omega, component) + NO_WEIGHT / np.ptp(omega)


def against_free_fermions(ledger, key, answer, k):
    solution = answer.result
    (bond,) = solution.model.bonds
    omega, sigma = energies(solution), solution.resolution / FWHM_PER_SIGMA
    couplings = bond.J, bond.D, solution.T
    exact = {
        "xx": sum(xy_transverse(*couplings, sign * solution.B, sign * k, omega, sigma) for sign in (1, -1))
        / 4,
        "zz": xy_longitudinal(*couplings, solution.B, k, omega, sigma),
    }
    for component, values in exact.items():
        error = distance(shapes(solution, -k, component), values + NO_WEIGHT / np.ptp(omega))
        ledger.compare(
            key,
            f"S^{component} at k = {k.ravel()}",
            error,
            solution.uncertainty(k, component),
            0.0,
            answer.call,
        )


def against_each_other(ledger, answers, k):
    """Judge the less certain of two line shapes by the other."""
    for component in ("xx", "zz"):
        for (key, answer), (_, other) in (list(answers.items())[::order] for order in (1, -1)):
            own, theirs = (one.result.uncertainty(k, component) for one in (answer, other))
            error = distance(shapes(answer.result, k, component), shapes(other.result, k, component))
            is_judged = theirs < own
            what = f"S^{component} at k = {k.ravel()}"
            ledger.compare(
                key, what, error[is_judged], own[is_judged], theirs[is_judged], answer.call, other.call
            )
