"""A membrane that is logged each minute, which is much faster than it fouls."""

from dataclasses import replace

import numpy as np
from scipy.signal import lfilter

from benchmarks.trial import Record, example
from service.simulators import desalination

ROWS = 3 * 1440


def pilot(seed):
    """Its flux changes every six hours, and the equations are then wrong by a few percent, as they are of a
    real vessel. The meters wander as well."""
    random = np.random.default_rng(seed)
    flow = np.repeat(random.uniform(400, 520, ROWS // 360), 360)
    steady = {"temperature": 25, "feed_tds": 38_000, "cleaning": 0.0, "salt_permeability": 3.2e-8}
    samples = desalination.simulate(
        seed, permeate_flow=flow.__getitem__, kfp=3.5e9 / 1440, noise=0.3, **steady
    )
    record = Record.of(samples, ROWS)
    keep = np.exp(-1 / 120)
    wander = np.sqrt(1 - keep**2) * lfilter([1], [1, -keep], random.standard_normal((2, ROWS)))
    off = (flow / 460 - 1) / 0.13
    errors = {"permeate_flow": 0.005 * wander[0] - 0.015 * off, "permeate_tds": 0.02 * wander[1] + 0.05 * off}
    read = {tag: record.readings[tag] * (1 + error) for tag, error in errors.items()}
    return replace(record, readings=record.readings | read)


def test_minute_rows_are_good_and_honest_without_any_noise_setting():
    plain = {
        f"tags.{tag}.{key}": None for tag in example("desalination").tags for key in ("sd", "relative_sd")
    }
    plant = example("desalination", changes=plain | {"plant.period": "1 min"})
    for seed in range(3):
        record = pilot(seed)
        results = record.run(plant)
        assert np.mean(results["train.quality"] == 0) > 0.8
        assert record.coverage(results, "train.A", 60) > 0.9
        assert np.median(results["train.A.sd"] / results["train.A"]) < 0.04
        assert np.isnan(results["train.days_to_cleaning"]).all()
