"""A slice of ``make audit``, and proof that it notices a fault."""

import numpy as np
import pytest

import hcbnumba as hcb
from audit import random_table
from ledger import Ledger
from references import hypercubic

#: Quick cases of seed 3: a molecule, the spectrum of another, a ladder, dimers and a crystal.
SLICE = [24, 30, 8, 3, 23]


def test_a_slice_of_the_audit():
    ledger = Ledger()
    table = random_table(ledger, 3, np.inf, SLICE)
    assert ledger.failures == []
    assert sum(len(row.ratios) for row in ledger.rows.values()) > 50
    assert "| ladders | clusters | 100 % |" in table


def test_a_wrong_value_is_a_failure_that_can_be_repeated(monkeypatch):
    right = hcb.thermodynamics

    def wrong(model, T, B, *, method, **options):
        found = right(model, T, B, method=method, **options)
        return found.assign(entropy=0.9 * found.entropy) if method == "clusters" else found

    monkeypatch.setattr(hcb, "thermodynamics", wrong)
    ledger = Ledger()
    random_table(ledger, 3, np.inf, SLICE[:1])
    title, call = ledger.failures[0].splitlines()
    assert "molecules, clusters: entropy against the exact one" in title
    assert eval(call).attrs["method"] == "clusters"


@pytest.mark.parametrize(
    ("fault", "named"),
    [
        (lambda: np.ones(2) + np.ones(3), "ValueError"),
        (lambda: [][0], "IndexError"),
        (lambda: sum(1 for _ in range(10**9)), "times its limit"),
        (lambda: hcb.isentrope(hypercubic(1, 0), 1, [1, 2]) * np.nan, "without its cause"),
    ],
)
def test_a_call_must_end_in_a_value_or_a_reason(fault, named, monkeypatch):
    monkeypatch.setattr(hcb, "solve", lambda model: fault())
    ledger = Ledger()
    ledger.call(("chains", "toy"), 0.1 if "limit" in named else 60, "solve", hypercubic(1))
    (failure,) = ledger.failures
    assert named in failure
