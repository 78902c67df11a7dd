"""What a laboratory would measure on the real magnets, by ``"auto"``."""

import sys

import numpy as np

from bulk_checks import against_others, bar, check_bounds, sweep
from order_checks import ordering_temperature
from real_magnets import MAGNETS
from spectral_checks import against_thermodynamics, solved

#: In units of the strongest coupling.
TEMPERATURES = [0.1, 0.2, 0.4, 0.8, 1.6, 3.2]
BASE_TEMPERATURE = 0.05
RESOLUTION = 0.5
#: The fields of M(B), over the saturation field.
FIELDS = np.array([0.3, 0.7, 1.1])
#: Rounded couplings leave a measured T_c this uncertain.
OF_COUPLINGS = 0.1
MEASUREMENTS = ["χ(T)", "C(T, B)", "M(B)", "T_c", "Spectrum"]


def summary(values, widths):
    """The share answered, and the median relative uncertainty of those. Tiny values count as 0.01."""
    known = np.isfinite(values)
    if not known.any():
        return "none"
    typical = np.median(widths[known] / np.maximum(np.abs(values[known]), 0.01))
    share = "" if known.all() else f"{known.sum()} of {known.size}, "
    return f"{share}±{100 * typical:.1f} %"


def measure(ledger, name):
    """One cell for each of ``MEASUREMENTS``."""
    model, measured_T_c = MAGNETS[name]
    saturation = max(model.saturation_field, 0.5)

    def swept(T, B):
        key = name, "auto"
        answer = sweep(ledger, *key, model, T, B)
        if answer.result is None:
            return None
        check_bounds(ledger, key, answer)
        # Its own uncertainty is what shows, so the tori are judged wherever another method is better.
        tori = sweep(ledger, name, "clusters", model, T, B)
        if tori.result is not None:
            better = answer.result.where(answer.result["method_used"] != "clusters")
            against_others(ledger, key, tori, [answer._replace(result=better)])
        return answer

    def cell(answer, quantity, fields=slice(None)):
        if answer is None:
            return "none"
        return summary(answer.result[quantity].values[fields], bar(answer.result, quantity)[fields])

    warm = swept(TEMPERATURES, [0, round(saturation / 2, 2)])
    cold = swept([BASE_TEMPERATURE], (FIELDS * saturation).round(2).tolist())
    cells = [cell(warm, "susceptibility", 0), cell(warm, "specific_heat"), cell(cold, "magnetization")]

    T_c, width, call = ordering_temperature(ledger, (name, "T_c"), model, 0, tol=0.02)
    ledger.compare((name, "T_c"), "T_c", T_c - measured_T_c, width, OF_COUPLINGS * measured_T_c, call)
    cells.append("0" if T_c == 0 else summary(np.array([T_c]), np.array([width])))

    key, spectrum = solved(ledger, name, "auto", model, TEMPERATURES[0], 0.0, RESOLUTION)
    if spectrum.result is None:
        return [*cells, "none"]
    if warm is not None:
        against_thermodynamics(ledger, key, spectrum, warm._replace(result=warm.result.isel(B=0, T=0)))
    k = np.random.default_rng(0).uniform(-np.pi, np.pi, (16, model.dim))
    return [*cells, summary(np.ones(16), spectrum.result.uncertainty(k))]


def laboratory_table(ledger, names):
    titles = ["Magnet", *MEASUREMENTS, "Within", "Worst", "Slowest"]
    lines = ["| " + " | ".join(titles) + " |", "|---" * len(titles) + "|"]
    for name in names:
        ledger.case = name
        cells = measure(ledger, name)
        rows = [row for key, row in ledger.rows.items() if key[0] == name]
        ratios = np.concatenate([row.ratios for row in rows])
        cells += (
            [f"{(ratios <= 1).sum()} of {ratios.size}", f"{ratios.max():.1f}"] if ratios.size else ["", ""]
        )
        lines.append("| " + " | ".join([name, *cells, f"{max(row.slowest for row in rows):.0f} s"]) + " |")
        print(lines[-1], file=sys.stderr, flush=True)
    return "\n".join(lines)
