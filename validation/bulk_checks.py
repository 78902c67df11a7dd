"""Thermodynamics: every method against the others, against exact solutions, and against itself."""

import numpy as np
import xarray as xr

import hcbnumba as hcb
from exact_chains import NAMES, of_ising_chain, of_ising_plane
from hcbnumba.methods.weak_bonds.hierarchy import hierarchies
from random_magnets import TEMPERATURES, log_uniform, random_field, with_sites_in_a_row

METHODS = ["auto", "matrix-product", "clusters", "monte-carlo", "linked-clusters", "weak-bonds"]
#: It takes a quarter of the work of the default.
MONTE_CARLO_TOL = 0.04
#: The warmest temperature of a case over its coldest.
SPAN = 10
#: Differences below this are round-off.
ROUND_OFF = 1e-7
#: Of the central differences, over T.
STEP = 0.02
#: A magnetisation that changes by more than this within those steps has no derivative to speak of.
JUMP = 0.1
#: In K / T, for g = 2.
ZEEMAN_ENERGY = 1.3434276


def limit_of_work(method, T, fields, tol=0.02):
    """The limit of a method in seconds of one core, as the pages in docs/methods state it."""
    limits = {
        "matrix-product": 25 * fields,
        "clusters": 180,
        "monte-carlo": 30 * fields * (1 + np.ptp(np.log(T))) * (0.02 / tol) ** 2,
        "linked-clusters": 10,
        "exact": 60,
    }
    direct = sum(limits[one] for one in ("linked-clusters", "clusters", "monte-carlo"))
    limits["weak-bonds"] = 3 * limits["matrix-product"] + direct
    limits["auto"] = limits["weak-bonds"] + direct
    return limits[method]


def sweep(ledger, family, method, model, T, B, **options):
    if method == "monte-carlo" or (method in ("auto", "weak-bonds") and model.dim > 1):
        options = {"tol": MONTE_CARLO_TOL} | options
    seconds = limit_of_work(method, T, np.size(B), options.get("tol", 0.02))
    return ledger.call((family, method), seconds, "thermodynamics", model, T=T, B=B, method=method, **options)


def bar(result, name):
    return result.get(f"{name}_uncertainty", 0 * result[name]).values + ROUND_OFF


def check_bulk(ledger, rng, magnet):
    family, _, model = magnet
    coldest = log_uniform(rng, TEMPERATURES[0], TEMPERATURES[1] / SPAN)
    T = [float(f"{one:.3g}") for one in np.geomspace(coldest, SPAN * coldest, 6)]
    B = random_field(rng, model)
    methods = [method for method in METHODS if method != "weak-bonds" or hierarchies(model)]
    answers = {method: sweep(ledger, family, method, model, T, B) for method in methods}
    answers = {method: answer for method, answer in answers.items() if _counted(ledger, family, answer, T)}
    exact = exact_solution(magnet, T, B)
    for method, answer in answers.items():
        check_bounds(ledger, (family, method), answer)
        if exact is None:
            others = [one for name, one in answers.items() if name not in (method, "auto")]
            against_others(ledger, (family, method), answer, others)
        else:
            against_exact(ledger, (family, method), answer, exact)
    if answers:
        method = str(rng.choice(list(answers)))
        check_limit(ledger, rng, (family, method), answers[method])
    for method in sorted({"matrix-product", "clusters", "linked-clusters", "weak-bonds"} & set(answers)):
        check_derivatives(ledger, (family, method), model, T[2], B)


def _counted(ledger, family, answer, T):
    """Count the values of a method. One that refuses the whole family gets no row."""
    key = family, answer.call.arguments["method"]
    if answer.result is None and key[1] == "matrix-product" and answer.call.model.dim > 1:
        ledger.rows.pop(key)
        return False
    ledger.count(
        key,
        np.full((len(NAMES), len(T)), np.nan)
        if answer.result is None
        else answer.result[NAMES].to_dataarray().values,
    )
    return answer.result is not None


def exact_solution(magnet, T, B):
    """The exact solution, or None. NaN stands for a quantity that it does not give."""
    model = magnet.model
    is_ising = not model.couplings[:, [0, 2]].any()
    Jz = model.bonds[0].Jz
    if magnet.name.endswith("spins"):
        return hcb.thermodynamics(model, T, B, method="exact", kmesh=1)
    if magnet.name in ("uniform", "alternating", "trimerised") and not model.interactions.any():
        return hcb.thermodynamics(model, T, B, method="exact")
    if is_ising and magnet.name == "uniform":
        rows = [of_ising_chain(Jz, one, B) for one in T]
    elif is_ising and magnet.name == "square" and not B and min(T) > 0.05:
        # Energies count from the polarised state, which is the ground state only of the ferromagnet.
        rows = [np.array([np.nan, *of_ising_plane(one), np.nan]) - np.eye(5)[1] * (Jz > 0) for one in T]
    else:
        return None
    return xr.Dataset(
        {name: (("B", "T"), [row]) for name, row in zip(NAMES, np.transpose(rows), strict=True)}
    )


def _says_something(result, name):
    """Whether a comparison tests anything. At zero field the density is 1/2 by symmetry."""
    return name != "density" or bool(result["B"].values.any())


def against_exact(ledger, key, answer, exact):
    found = answer.result
    for name in (name for name in NAMES if _says_something(found, name)):
        error = found[name].values - exact[name].values
        is_exact = bar(found, name) < 1e-5 * np.abs(found[name].values) + 2 * ROUND_OFF
        ledger.require(
            key, f"{name} against the exact one", error[is_exact], bar(found, name)[is_exact], answer.call
        )
        ledger.compare(
            key,
            f"{name} against the exact one",
            error[~is_exact],
            bar(found, name)[~is_exact],
            0.0,
            answer.call,
        )


def against_others(ledger, key, answer, others):
    """Judge the less certain of each two values, and "auto" by the methods that it has passed over."""
    found = answer.result
    for other in others:
        method = other.call.arguments["method"]
        for name in (name for name in NAMES if _says_something(found, name)):
            own, theirs = bar(found, name), bar(other.result, name)
            is_judged = (theirs <= own) & (own > 2 * ROUND_OFF)
            if answer.call.arguments["method"] == "auto":
                used = np.where(
                    np.char.find(found["method_used"].values, "weak") < 0, found["method_used"], "weak-bonds"
                )
                is_judged = (used != method) & (theirs <= 2 * own) & (own > 2 * ROUND_OFF)
            error = found[name].values - other.result[name].values
            ledger.compare(
                key,
                f"{name} against {method}",
                error[is_judged],
                own[is_judged],
                theirs[is_judged],
                answer.call,
                other.call,
            )


def check_bounds(ledger, key, answer):
    for name, highest in {
        "density": 0.5,
        "entropy": np.log(2),
        "specific_heat": np.inf,
        "susceptibility": np.inf,
    }.items():
        values = answer.result[name].values
        ledger.require(
            key, f"the bound on {name}", values - np.clip(values, 0, highest), ROUND_OFF, answer.call
        )
        if (np.isfinite(values) != np.isfinite(bar(answer.result, name))).any():
            ledger.fail(key, f"{name} has no finite uncertainty", answer.call)


def check_derivatives(ledger, key, model, T, B):
    """C = dE/dT = T dS/dT, chi = dm/dB, and Maxwell's dS/dB = dm/dT."""
    step = STEP * T
    around = np.array([-step, 0, step])
    answer = sweep(ledger, *key, model, (T + around).tolist(), (B + around).tolist())
    if (found := answer.result) is None:
        return

    def slope(name, axis):
        values = found[name].values[1] if axis == "T" else found[name].values[:, 1]
        return (values[2] - values[0]) / (2 * step)

    # By Simpson's rule, so that the step leaves next to no error.
    simpson = np.array([1, 4, 1]) / 6
    heat, susceptibility = found["specific_heat"].values[1], found["susceptibility"].values[:, 1]
    of_heat, of_susceptibility = (bar(found, name)[1, 1] for name in ("specific_heat", "susceptibility"))
    mixed = np.sqrt(abs(heat[1] * susceptibility[1]) / T)
    of_mixed = np.sqrt(of_heat * of_susceptibility / T) + STEP**2 * mixed * 10
    # An error that changes with T as its bar does has this slope.
    of_energy, of_entropy = (abs(slope(f"{name}_uncertainty", "T")) for name in ("energy", "entropy"))
    of_mixed = np.hypot(of_mixed, slope("entropy_uncertainty", "B") / 2)
    identities = {
        "C = dE/dT": (slope("energy", "T") - simpson @ heat, np.hypot(of_heat, of_energy / 2)),
        "C = T dS/dT": (
            T * (slope("entropy", "T") - simpson @ (heat / (T + around))),
            np.hypot(of_heat, T * of_entropy / 2),
        ),
        "chi = dm/dB": (slope("magnetization", "B") - simpson @ susceptibility, of_susceptibility),
        "dS/dB = dm/dT": (slope("entropy", "B") - slope("magnetization", "T"), of_mixed),
    }
    if not np.ptp(found["magnetization"].values) < JUMP:  # as across B = 0 in a ferromagnet
        del identities["chi = dm/dB"], identities["dS/dB = dm/dT"]
    if not found["entropy"].values.min() > 0:  # within its error bar of the bound, it has been moved onto it
        identities = {what: one for what, one in identities.items() if "dS" not in what}
    for what, (violation, width) in identities.items():
        # Both sides are uncertain.
        ledger.require(key, what, violation, 2 * width, answer.call)


def check_limit(ledger, rng, key, answer):
    """The same magnet written in another way, or with another seed."""
    model, arguments = answer.call.model, answer.call.arguments
    T, B, options = arguments["T"], arguments["B"], {}
    factors = dict.fromkeys(NAMES, 1.0)
    kinds = ["other units", "a doubled cell"]
    kinds += ["a vanishing bond"] if model.dim < 3 and key[1] != "matrix-product" else []
    kinds += ["another seed"] if key[1] == "monte-carlo" else []
    what = str(rng.choice(kinds))
    if what == "other units":
        scale = 7.0
        bonds = [hcb.Bond(b.offset, scale * b.J, scale * b.Jz, scale * b.D, b.sites) for b in model.bonds]
        model = with_sites_in_a_row(model.dim, bonds, "K")
        T, B = [scale * one for one in T], scale * B / ZEEMAN_ENERGY
        factors |= {"energy": 1 / scale, "susceptibility": scale / ZEEMAN_ENERGY}
    elif what == "a doubled cell":
        model = doubled(model)
    elif what == "a vanishing bond":
        bonds = [hcb.Bond((*b.offset, 0), b.J, b.Jz, b.D, b.sites) for b in model.bonds]
        model = with_sites_in_a_row(model.dim + 1, [*bonds, hcb.Bond((0,) * model.dim + (1,), 1e-9)])
    else:
        options = {"seed": 1}
    other = sweep(ledger, *key, model, T, B, **options)
    for name, factor in factors.items() if other.result is not None else ():
        width = np.hypot(bar(answer.result, name), factor * bar(other.result, name))
        width += 1e-5 * np.abs(answer.result[name].values)
        change = factor * other.result[name].values - answer.result[name].values
        ledger.require(key, f"{name} with {what}", change, width, answer.call, other.call)


def doubled(model):
    bonds = []
    for copy in (0, 1):
        for bond in model.bonds:
            cell, other = divmod(copy + bond.offset[0], 2)
            sites = copy * model.site_count + bond.sites[0], other * model.site_count + bond.sites[1]
            bonds.append(hcb.Bond((cell, *bond.offset[1:]), bond.J, bond.Jz, bond.D, sites))
    return with_sites_in_a_row(model.dim, bonds)
