"""The four published estimation studies, run again. Run as `python -m benchmarks.studies [NAME ...]`.

Each uses the source's scenario and settings as far as they can be read, and not the shipped example's.
"""

import logging
import sys
from dataclasses import replace

import numpy as np

from benchmarks.trial import Record, example
from filters.estimation.estimator import Estimator
from filters.estimation.problem import Block, MeasurementSpec, Method, Problem, StateSpec
from plant_models import Model, Parameter, State
from plant_models.compiler import compile_model
from service.pipeline.model_based.problem import problem_of
from service.simulators import activated_sludge, crystallizer, desalination, drinking_water

PROBES = ("ph_acid_a", "ph_acid_b", "ph_acid_c", "ph_filter")
WATER = ("acid.M", "acid.P", "filter.M", "filter.P")


def table(title, header, rows):
    print(f"\n{title}\n\n| {' | '.join(header)} |\n{'| --- ' * len(header)}|")
    for row in rows:
        print(
            "| " + " | ".join(f"{cell:.3g}" if isinstance(cell, float) else str(cell) for cell in row) + " |"
        )


def rms(values, axis=None):
    return np.sqrt(np.mean(np.square(values), axis))


def undriven(step, readings, inputs=None):
    rows = len(readings)
    inputs = np.empty((rows, 0)) if inputs is None else inputs
    nothing = (np.zeros(readings.shape), np.zeros(readings.shape, bool), np.zeros(rows, np.uint8))
    return Block(np.full(rows, step), np.zeros(rows, bool), inputs, 0 * inputs, readings, *nothing)


def dosing(name, seeds, states=1e-3, k12=5e-4, k3=0.01, particles=50):
    """Simple chemistry, one probe a stage, no offsets. Returns the errors over the second half of a day."""
    start = {"M1": 3.54375, "P1": -0.15625, "s": 0.00125, "M": 3.54375, "P": -0.15625}
    changes = {f"tags.{probe}.offset": None for probe in PROBES} | {
        "groups": None,
        "stages.acid.sensors": {"pH": "ph_acid_a"},
        "stages.acid.estimate": ["k12"],
        "stages.acid.known": ["M0", "P0", "Ca", "pump_gain", "P_disturbance", "timing", "calibration"],
        "stages.filter.known": ["P_disturbance", "timing", "calibration"],
        "stages.acid.initial": {"M": 3.6, "k12": 0.15},
        "stages.acid.initial_sd": {"M": 0.02, "P": 0.02, "k12": 0.05},
        "stages.acid.process_noise": {"M": states, "P": states, "k12": k12},
        "stages.filter.inputs.Ca": None,
        "stages.filter.initial": start,
        "stages.filter.initial_sd": dict.fromkeys(start, 0.02) | {"s": 5e-4},
        "stages.filter.process_noise": dict.fromkeys(start, states) | {"s": states / 10, "k3": k3},
    }
    errors = {series: [] for series in (*WATER, "acid.k12", "filter.k3")}
    for seed in seeds:
        for stage in ("acid", "filter"):
            own = {"parameters.ion_pairs": 0, "particles": particles, "seed": seed}
            changes |= {f"stages.{stage}.{key}": value for key, value in own.items()}
        record = Record.of(drinking_water.simulate(seed, ion_pairs=False, process_noise=states / 1e-3), 1440)
        results = record.run(example("drinking-water", name, changes))
        for series, found in errors.items():
            found.append((results[series] - record.truth[series])[720:])
    return {series: np.array(found) for series, found in errors.items()}


def dosing_study():
    rows = []
    for noise, settings in (("low", {}), ("the source's", {"states": 0.005, "k12": 0.01, "k3": 0.01})):
        for name in ("particle", "ekf", "ukf"):
            errors = dosing(name, range(30), **settings)
            spread = {series: found.std(axis=0).max() for series, found in errors.items()}
            states = max(rms(errors[series]) for series in WATER), max(spread[series] for series in WATER)
            constants = [figure for k in ("acid.k12", "filter.k3") for figure in (rms(errors[k]), spread[k])]
            rows.append((noise, name, *states, *constants))
    rows.append(("the source's", "published", "", "< 0.01", "", "< 0.001", "", "< 0.001"))
    header = (
        "noise",
        "filter",
        "states, rms",
        "across runs",
        "k12, rms",
        "across runs",
        "k3, rms",
        "across runs",
    )
    table("Dosing cascade, 50 particles, 30 runs", header, rows)


def basin_problem(large=False):
    plant = example("activated-sludge", None, {"stages.basin.estimate": None, "stages.basin.sensors.X": None})
    problem = problem_of(plant.stages["basin"], plant.period)
    states = tuple(replace(state, walk=state.walk * (1 + large)) for state in problem.states)
    probes = tuple(replace(probe, sd=probe.sd * (1 + 2 * large)) for probe in problem.probes)
    return replace(problem, states=states, probes=probes, period=0.1)


def starting_at(problem, start):
    return replace(
        problem, states=tuple(replace(s, start=x) for s, x in zip(problem.states, start, strict=True))
    )


def basin(large, names, seeds):
    """For each filter: the error sds of X, S, C and Xr after 50 of 300 hours, then the mean NEES and NIS."""
    problem, found = basin_problem(large), {name: [] for name in names}
    for seed in seeds:
        plant = activated_sludge.simulate(
            seed, period=360, inflow=825, process_noise=1 + large, noise=1 + 2 * large
        )
        record = Record.of(plant, 3000)
        truth = np.column_stack([record.truth[f"basin.{state}"] for state in ("X", "S", "C", "Xr")])
        readings = np.column_stack([record.readings["substrate"], record.readings["oxygen"]])
        data = undriven(0.1, readings, np.tile([825.0, 90.0], (3000, 1)))
        guess = np.random.default_rng([seed, 1]).normal(truth[0], [state.sd for state in problem.states])
        for name in names:
            estimator, tracks, nees = (
                Estimator(starting_at(problem, guess), Method(name, 500, caution_time=20)),
                [],
                [],
            )
            for end in range(25, 3001, 25):
                tracks.append(estimator.run(Block(*(array[end - 25 : end] for array in data))))
                mean, covariance = estimator.posterior()
                nees.append((mean - truth[end - 1]) @ np.linalg.solve(covariance, mean - truth[end - 1]))
            error = np.vstack([track.value for track in tracks]) - truth
            nis = 2 * np.nanmean([track.nis for track in tracks[20:]])
            found[name].append([*error[500:].std(axis=0), np.mean(nees[20:]), nis])
    return {name: np.mean(runs, axis=0) for name, runs in found.items()}


def basin_study():
    published = {
        "ekf": ("4.31, 0.361, 0.0610, 8.58", "8.70, 0.935, 0.1136, 16.47"),
        "sdf": ("2.72, 0.280, 0.0477, 5.81", "6.98, 0.854, 0.1003, 13.51"),
        "ehf": ("3.01, 0.193, 0.0408, 6.21", "7.59, 0.937, 0.0739, 14.94"),
        "sdhf": ("1.89, 0.107, 0.0241, 4.06", "5.37, 0.699, 0.0409, 10.16"),
        "ukf": ("1.86, 0.030, 0.0238, 3.89", "5.47, 0.604, 0.0395, 10.30"),
    }
    rows = [
        (noise, name, *figures, published[name][large])
        for large, noise in enumerate(("small", "large"))
        for name, figures in basin(large, published, range(20)).items()
    ]
    header = ("noise", "filter", "X", "S", "C", "Xr", "NEES (4)", "NIS (2)", "published X, S, C, Xr")
    table("Activated sludge: error sd in mg/L, 20 runs", header, rows)


def batch(name, sensors, seeds, noise=(0.2, 0.002), estimate=(), **kinetics):
    """Relative errors of m0, m3 and L at the end of a batch, in %."""
    tags = {"Tc": "temperature", "Tj": "jacket_temperature", "C": "concentration"}
    sd = {"temperature": noise[0], "jacket_temperature": noise[0], "concentration": noise[1]}
    errors = []
    for seed in seeds:
        guess = np.random.default_rng([seed, 1]).normal([40, 40, 0.28571144, 150e-6], [0.5, 0.5, 0.01, 15e-6])
        changes = {f"tags.{tag}.sd": value for tag, value in sd.items()} | {
            "stages.vessel.sensors": {key: tags[key] for key in sensors},
            "stages.vessel.estimate": list(estimate),
            "stages.vessel.initial": dict(zip(("Tc", "Tj", "C", "L"), guess.tolist(), strict=True)),
        }
        record = Record.of(crystallizer.simulate(seed, sd=sd, **kinetics), 4601)
        results = record.run(example("crystallizer", name, changes))
        errors.append(
            [record.error(results, f"vessel.{state}", -1, relative=True) for state in ("m0", "m3", "L")]
        )
    return 100 * rms(errors, axis=0)


def crystallizer_study():
    wrong = {"kg": 1.5e-9, "kb": 3.5e18}
    settings = ({}, {"noise": (2, 0.015)}, wrong, wrong | {"estimate": ("kg", "kb")})
    rows = [
        (
            ", ".join(sensors) or "none",
            *(" / ".join(f"{e:.2g}" for e in batch("ekf", sensors, range(20), **s)) for s in settings),
        )
        for sensors in ((), ("Tc",), ("Tc", "Tj"), ("Tc", "Tj", "C"))
    ]
    header = (
        "sensors",
        "exact kinetics",
        "noise 2 K and 0.015",
        "kg × 1.2, kb × 0.7",
        "the same, both estimated",
    )
    table("Crystallizer, EKF: error of m0 / m3 / L at the end of the batch in %, 20 runs", header, rows)
    print("\nPublished: a concentration sensor improves the moments greatly; the jacket's does not.")


def membrane(name, noise, seeds):
    """Relative errors of R and B from day 30 of a year, in %."""
    sd = dict(zip(("permeate_flow", "permeate_tds"), noise, strict=True))
    start = {"stages.train.initial": {"R": 3.5e11 * np.exp(0.1), "B": 3.2e-8 * np.exp(-0.1)}}
    plant = example(
        "desalination", name, start | {f"tags.{tag}.relative_sd": value for tag, value in sd.items()}
    )
    records = [Record.of(desalination.simulate(seed, sd=sd), 365) for seed in seeds]
    runs = [(record, record.run(plant)) for record in records]
    return [
        100 * rms([r.error(results, f"train.{s}", 30, relative=True) for r, results in runs]) for s in "RB"
    ]


# The source's own form: R and B over their first values, both measured directly, in days.
SOURCE_FORM = Model(
    time_unit="day",
    states=[State("R", start=1, sd=1, walk=1), State("B", start=1, sd=1, walk=1)],
    parameters=[Parameter("c", value=3.5e9 * 14.5e5 * 86400 / 3.5e11**2)],
    rates=lambda x, u, p: (p.c / x.R, -p.c / x.R**3),
)


def membrane_as_published(name, share, seeds):
    """Uniform noise of ± `share`, as much process noise. The error's rms and 99th percentile, in %."""
    sd, c = share / 3**0.5, SOURCE_FORM.parameters[0].value
    states = tuple(StateSpec(i, 1.0, sd, sd, (0.05, np.inf)) for i in range(2))
    probes = (MeasurementSpec(0, 0, sd), MeasurementSpec(1, 0, sd))
    problem = Problem(compile_model(SOURCE_FORM), (0, 0, c), states, (), 0, (), probes, 1.0)
    resistance = np.sqrt(1 + 2 * c * np.arange(365))
    truth, errors = np.column_stack([resistance, 1 / resistance]), []
    for seed in seeds:
        readings = truth * (1 + np.random.default_rng(seed).uniform(-share, share, truth.shape))
        errors.append(Estimator(problem, Method(name, 500)).run(undriven(1.0, readings)).value / truth - 1)
    return 100 * rms(errors, (0, 1)), 100 * np.percentile(np.abs(errors), 99, axis=(0, 1))


def membrane_study():
    def pair(values):
        return f"{values[0]:.2g} / {values[1]:.2g}"

    shares = (0.1, 0.2, 0.3, 0.4, 0.5)
    noises = [(0.01, 0.03), *((share, share) for share in shares)]
    rows = [(name, *(pair(membrane(name, noise, range(30))) for noise in noises)) for name in ("ekf", "ukf")]
    for name in ("ekf", "ukf"):
        found = [membrane_as_published(name, share, range(30)) for share in shares]
        rows.append((f"{name}, source's form", "", *(pair(typical) for typical, _ in found)))
        rows.append(("its 99th percentile", "", *(pair(worst) for _, worst in found)))
    header = ("noise", "1%, 3%", *(f"{share:.0%}" for share in shares))
    table("Reverse osmosis: rms error of R / B in %, 30 runs", header, rows)
    print(
        "\nPublished, in the source's form at up to 50% noise: EKF errors up to 30 / 40, UKF up to 20 for B."
    )


STUDIES = {
    "dosing": dosing_study,
    "basin": basin_study,
    "crystallizer": crystallizer_study,
    "membrane": membrane_study,
}

if __name__ == "__main__":
    logging.disable(logging.WARNING)
    for study in sys.argv[1:] or STUDIES:
        STUDIES[study]()
