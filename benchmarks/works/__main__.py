"""SI on a works that the models did not make: python -m benchmarks.works [CASE...] [--tune] [--seeds 5].

A case is a pattern such as "acid/all", "*/dead-*" or "other/*". Each figure is the mean over the seeds, and
a goal is missed if any one seed misses it.
"""

import argparse
import time
from collections.abc import Iterator
from fnmatch import fnmatch

import numpy as np

from benchmarks.works.plant_file import as_released, in_own_terms
from benchmarks.works.scoring import STAGES, Outcome, Score, commission
from benchmarks.works.simulation import simulate
from benchmarks.works.works import CASES

LARGEST_ERROR = {"dosing": 0.03, "filter": 0.04}


def misses(case: str, outcome: Outcome) -> Iterator[str]:
    for stage, score in outcome.scores.items():
        goals = {
            "error": score.error <= LARGEST_ERROR[stage],
            "hand": score.error < score.by_hand or not (case.endswith("/all") or case.startswith("other/")),
            "sd": score.sd < 0.06,
            "inside": score.inside >= 0.9,
            "good": score.good >= 0.8,
            "wrong": score.wrong <= 0.01,
        }
        yield from (f"{stage} {goal}" for goal, holds in goals.items() if not holds)
    if outcome.alarms:
        yield "alarms"


def line(case: str, label: str, outcomes: list[Outcome]) -> str:
    cells = []
    for stage in STAGES:
        s = Score(*np.mean([outcome.scores[stage] for outcome in outcomes], axis=0))
        cells.append(f"{s.error:.3f} {s.by_hand:.3f} {s.sd:.3f} {s.inside:6.0%} {s.good:4.0%} {s.wrong:6.1%}")
    missed = [miss for outcome in outcomes for miss in misses(case, outcome)]
    verdict = ", ".join(f"{miss} ×{missed.count(miss)}" for miss in dict.fromkeys(missed))
    alarms = sum(len(outcome.alarms) for outcome in outcomes)
    return f"{label:26} {' | '.join(cells)} | {alarms:6} | {verdict}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", default=["*"])
    parser.add_argument("--seeds", type=int, default=5)
    parser.add_argument("--first-seed", type=int, default=0)
    parser.add_argument("--days", type=int, default=14)
    parser.add_argument("--tune", action="store_true", help="also after `tune` on the first half")
    parser.add_argument("--rows", type=int, help="for `tune`")
    parser.add_argument("--released", action="store_true", help="with a plant file of the first release")
    parser.add_argument("--filter", help="in both stages")
    given = parser.parse_args()
    heading = "error  hand    sd inside good  wrong"
    print(f"{'':26} {'dosing':36} | filter\n{'':26} {heading} | {heading} | alarms | goals missed")
    for case, works in CASES.items():
        if not any(fnmatch(case, pattern) for pattern in given.cases):
            continue
        settings = (as_released if given.released else in_own_terms)(works)
        for stage in settings["stages"].values() if given.filter else ():
            stage["filter"] = given.filter
        records = [simulate(works, given.first_seed + seed, given.days) for seed in range(given.seeds)]
        for tuned in (False, True)[: 1 + given.tune]:
            outcomes = [commission(works, each, settings, tuned=tuned, rows=given.rows) for each in records]
            print(line(case, case + ", tuned" * tuned, outcomes), flush=True)
    print(f"{time.process_time():.0f} s of CPU")


if __name__ == "__main__":
    main()
