"""``make audit``: the library cross-examines itself on seeded random magnets, through public calls only.

Case n of a seed is the same in every run, and ``--case n`` repeats it. The exit status is 1 after a failure.
"""

import argparse
import itertools
import sys
import time

import numpy as np

from bulk_checks import check_bulk
from laboratory import laboratory_table
from ledger import Ledger
from order_checks import check_order
from random_magnets import FAMILIES, random_magnet
from real_magnets import MAGNETS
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
    start = time.monotonic()
    check(ledger, rng, magnet)
    print(f"{ledger.case}: {check.__name__}, {time.monotonic() - start:.0f} s", file=sys.stderr, flush=True)


def random_table(ledger, seed, minutes, numbers=None):
    end = time.monotonic() + 60 * minutes
    count = 0
    for number in numbers or itertools.count():
        if time.monotonic() > end:
            break
        run_case(ledger, seed, number)
        count += 1
    return f"{count} random magnets of seed {seed}:\n\n{ledger.table('Family', 'Method')}"


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--minutes", type=float, default=10, help="after which no further random case starts")
    parser.add_argument("--case", type=int, nargs="+", help="run only these random cases")
    parser.add_argument("--magnets", nargs="*", choices=MAGNETS, default=MAGNETS, help="the real ones")
    given = parser.parse_args()
    of_random, of_real = Ledger(), Ledger()
    if given.minutes:
        print(f"\n{random_table(of_random, given.seed, given.minutes, given.case)}", flush=True)
    if given.magnets and not given.case:
        print(f"\n{laboratory_table(of_real, given.magnets)}")
    return bool(of_random.failures or of_real.failures)


if __name__ == "__main__":
    sys.exit(main())
