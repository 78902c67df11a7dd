"""``make audit``: the library cross-examines itself on seeded random magnets, through public calls only.

Case n of a seed is the same in every run, and ``--case n`` repeats it. The exit status is 1 after a failure.
"""

import argparse
import itertools
import sys
import time

import numpy as np

from bulk_checks import check_bulk
from ledger import Ledger
from order_checks import check_order
from random_magnets import FAMILIES, random_magnet
from spectral_checks import check_spectra

#: Each family gets these checks in turn.
CHECKS = [
    check_bulk,
    check_bulk,
    check_spectra,
    check_bulk,
    check_bulk,
    check_spectra,
    check_bulk,
    check_order,
]


def run_case(ledger, seed, number):
    turn, family = divmod(number, len(FAMILIES))
    rng = np.random.default_rng([seed, number])
    magnet = random_magnet(rng, FAMILIES[family])
    check = CHECKS[turn % len(CHECKS)]
    if check is check_order and magnet.model.dim == 1:
        check = check_bulk
    ledger.case = f"seed {seed}, case {number} ({magnet.name})"
    check(ledger, rng, magnet)


def audit(seed, minutes, numbers=None):
    ledger, end = Ledger(), time.monotonic() + 60 * minutes
    count = 0
    for number in numbers or itertools.count():
        if time.monotonic() > end:
            break
        run_case(ledger, seed, number)
        count += 1
    print(f"\n{count} random magnets of seed {seed}:\n\n{ledger.table('Family', 'Method')}", flush=True)
    return ledger


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--minutes", type=float, default=10, help="after which no further case starts")
    parser.add_argument("--case", type=int, nargs="+")
    given = parser.parse_args()
    sys.exit(bool(audit(given.seed, given.minutes, given.case).failures))
