"""Temperatures of order: they depend on neither the seed nor the cell, and rise with a weak bond."""

import numpy as np

import hcbnumba as hcb
from bulk_checks import doubled
from random_magnets import random_field, with_sites_in_a_row

#: It takes a quarter of the work of the default.
TOL = 0.04
#: In seconds of one core at the default tol, as docs/thermodynamics.md states it.
LIMIT_OF_WORK = 120


def ordering_temperature(ledger, key, model, B, tol=TOL, **options):
    seconds = LIMIT_OF_WORK * (0.02 / tol) ** 2
    answer = ledger.call(key, seconds, "condensation_temperature", model, B=B, tol=tol, **options)
    found = answer.result
    T, width = (np.nan, np.nan) if found is None else (found["T_c"].item(), found["T_c_uncertainty"].item())
    ledger.count(key, T)
    return T, width + 1e-9, answer.call


def check_order(ledger, rng, magnet):
    key, model = (magnet.family, "T_c"), magnet.model
    B = random_field(rng, model)
    T, width, call = ordering_temperature(ledger, key, model, B)
    if np.isnan(T):
        return
    other, other_width, other_call = ordering_temperature(ledger, key, doubled(model), B, seed=1)
    if T or other:
        ledger.compare(
            key, "T_c with a doubled cell and another seed", other - T, width, other_width, call, other_call
        )
    if T and not B and magnet.name in ("rectangular", "layered", "of chains"):
        weakest = min(abs(bond.J) for bond in model.bonds)
        factors = [1.5 if abs(bond.J) == weakest else 1.0 for bond in model.bonds]
        bonds = [
            hcb.Bond(b.offset, x * b.J, x * b.Jz, x * b.D, b.sites)
            for b, x in zip(model.bonds, factors, strict=True)
        ]
        other, other_width, other_call = ordering_temperature(
            ledger, key, with_sites_in_a_row(model.dim, bonds), B
        )
        ledger.require(
            key,
            "the rise of T_c with the weak bond",
            np.maximum(T - other, 0.0),
            np.hypot(width, other_width),
            call,
            other_call,
        )
