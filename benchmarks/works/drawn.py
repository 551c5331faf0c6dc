"""SI on works drawn at random, each with every realism: python -m benchmarks.works.drawn [--works 60]."""

import argparse
import math

import numpy as np

from benchmarks.works.chemistry import Water
from benchmarks.works.plant_file import in_own_terms
from benchmarks.works.scoring import STAGES, Score, commission
from benchmarks.works.simulation import simulate
from benchmarks.works.works import Works


def drawn(seed: int) -> Works:
    random = np.random.default_rng(1000 + seed)
    between = random.uniform
    chemical, alkalinity = str(random.choice(["acid", "caustic"])), between(1.2, 4.5)
    flow = math.exp(between(math.log(200), math.log(4000)))
    ph = between(7.9, 8.4) if chemical == "acid" else between(7.0, 7.5)
    setpoint = ph - between(0.45, 0.65) if chemical == "acid" else ph + between(0.4, 0.8)
    water = Water(
        alkalinity=round(alkalinity, 2),
        calcium=round(alkalinity * between(0.45, 0.7), 2),
        ph=round(ph, 2),
        celsius=round(between(6, 20)),
        salt=between(0.4, 2.5),
        magnesium=between(0.1, 1.0),
        sulphate=between(0.1, 1.4),
    )
    return Works(
        chemical,
        water,
        ammonium=between(0.003, 0.04),
        flow=flow,
        volumes=(
            round(flow * between(0.1, 0.5)),
            round(flow * between(0.25, 0.6)),
            round(flow * between(0.2, 0.9)),
        ),
        setpoints=(setpoint - 0.1, setpoint + 0.1),
        doses=(0.015 * alkalinity, 0.06 * alkalinity),
        exchange=math.exp(between(-8, -4.5)),
        water_varies=True,
        dead_time=between(4, 28),
        stated_dead_time=between(0.65, 1.4),
        delivery=between(0.85, 1.12),
        lag=between(0.5, 4),
        coloured_sd=between(0.008, 0.03),
        correlation_time=between(10, 90),
        white_sd=between(0.002, 0.012),
        deadband=float(random.choice([0, 0.01, 0.02, 0.03, 0.05])),
        resolution=float(random.choice([0, 0.01, 0.01])),
        controlled=bool(random.random() < 0.6),
        offsets=tuple(between(-0.03, 0.03, 4)),
    )


def line(label: str, scores: list[Score]) -> str:
    s = Score(*np.transpose(scores))
    return (
        f"{label:14} {s.error.mean():.4f} {s.error.max():.3f} {s.by_hand.mean():.4f} "
        f"{np.mean(s.error < s.by_hand):6.0%} {s.sd.mean():.3f} {s.inside.min():6.0%} {s.good.min():5.0%} "
        f"{s.wrong.mean():6.2%} {s.wrong.max():5.1%}"
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--works", type=int, default=60)
    parser.add_argument("--first-seed", type=int, default=100, help="development used those before 100")
    given = parser.parse_args()
    scores: dict[str, list[Score]] = {stage + tuned: [] for stage in STAGES for tuned in ("", ", tuned")}
    alarms = 0
    for seed in range(given.first_seed, given.first_seed + given.works):
        works = drawn(seed)
        record = simulate(works, seed)
        for tuned in (False, True):
            outcome = commission(works, record, in_own_terms(works), tuned=tuned)
            alarms += len(outcome.alarms)
            for stage, score in outcome.scores.items():
                scores[stage + ", tuned" * tuned].append(score)
    print("`beats` is the share of works where the hand loses; `inside` and `good` are the least of any.")
    print(f"{'':14}  error worst   hand  beats    sd inside  good  wrong worst")
    print(*(line(label, each) for label, each in scores.items()), f"{alarms} alarms", sep="\n")


if __name__ == "__main__":
    main()
