"""Random cases against exact answers: python benchmarks/campaign.py [--families ring space] [--cases 0 3]

Each case runs on one thread. The run fails if a value is beyond its tolerance, if the error estimate covers under 99%
of the true errors, or if under 95% of the due values are answered. The report says how to repeat a request.
"""

import argparse
import csv
import sys
from concurrent.futures import ProcessPoolExecutor, as_completed
from pathlib import Path

import common  # noqa: F401

# The package must come before this file, which has the same name.
sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from campaign.families import FAMILIES, GROUPS, SEED
from campaign.report import case_line, missed_targets, report
from campaign.scoring import run_case


def parsed():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--seed", type=int, default=SEED)
    names = [*GROUPS, *FAMILIES]
    parser.add_argument("--families", nargs="+", choices=names, default=GROUPS, metavar="NAME", help=", ".join(names))
    which = parser.add_mutually_exclusive_group()
    which.add_argument("--cases", nargs="+", type=int, metavar="N", help="the numbers of the cases in each family")
    which.add_argument("--count", type=int, help="the number of cases in each family")
    parser.add_argument("--requests", nargs="+", type=int, metavar="N", help="only these requests of each case")
    parser.add_argument("--jobs", type=int, default=1, help="the number of processes")
    parser.add_argument("--rows", type=Path, metavar="FILE", help="save every value as CSV")
    parser.add_argument("--worst", type=int, default=10, help="the length of each list in the report")
    return parser.parse_args()


def finished(cases, jobs):
    if jobs == 1:
        yield from (run_case(*case) for case in cases)
        return
    with ProcessPoolExecutor(jobs) as pool:
        yield from (future.result() for future in as_completed([pool.submit(run_case, *case) for case in cases]))


def save(outcomes, path):
    rows = [row for outcome in outcomes for row in outcome.rows]
    with path.open("w", newline="") as file:
        writer = csv.DictWriter(file, rows[0] if rows else ())
        writer.writeheader()
        writer.writerows(rows)


def main():
    options = parsed()
    families = list(dict.fromkeys(family for name in options.families for family in GROUPS.get(name, [name])))
    cases = [
        (options.seed, family, number, options.requests)
        for family in families
        for number in options.cases or range(options.count or FAMILIES[family][1])
    ]
    outcomes = []
    for outcome in finished(cases, options.jobs):
        print(case_line(outcome), flush=True)
        outcomes.append(outcome)
        outcomes.sort(key=lambda each: (families.index(each.family), each.number))
        # A run that is stopped keeps its rows so far.
        if options.rows:
            save(outcomes, options.rows)
    print(f"\n{report(outcomes, options.worst)}")
    return bool(missed_targets(outcomes))


if __name__ == "__main__":
    sys.exit(main())
