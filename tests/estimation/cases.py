"""Every model as a small problem, and a truth for it that is drawn from the filter's own prior and noise."""

from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path

import numpy as np

from filters.estimation.estimator import Estimator
from filters.estimation.problem import Block, Method
from plant_models.diagnosis import named
from service.pipeline.model_based.problem import problem_of
from service.plant.load import build_plant
from service.plant.settings.plant_file import PlantFile

KNOWN = ["M0", "P0", "Ca", "k12", "pump_gain", "P_disturbance", "calibration", "timing"]
WATER = {"initial_sd": {"M": 0.05, "P": 0.02}, "known": KNOWN}
# For each model: period, inputs as (low, high) of a square wave, sensors, and further settings.
CASES = {
    "acid_dosing": ("1 min", {"flow": (2700, 3300), "dose": (0.1, 0.3)}, ["pH"], WATER),
    "caustic_dosing": (
        "1 min",
        {"flow": (2700, 3300), "dose": (0.05, 0.15)},
        ["pH"],
        WATER | {"parameters": {"P0": -0.5}, "initial": {"P": -0.25}},
    ),
    "co2_dosing": ("1 min", {"flow": (2700, 3300), "dose": (0.1, 0.3)}, ["pH"], WATER),
    "sand_filter": (
        "1 min",
        {"M_in": (3.6, 3.4), "P_in": (-0.1, -0.2), "flow": (2700, 3300), "ammonium": (0.02, 0.04)},
        ["pH"],
        {
            "initial_sd": {"M": 0.05, "P": 0.02, "M1": 0.05, "P1": 0.02, "s": 0.0003},
            "known": ["k3", "P_disturbance", "Ca", "calibration", "timing"],
        },
    ),
    "activated_sludge": ("6 min", {"inflow": (750, 900), "air_flow": (80, 100)}, ["S", "C"], {}),
    "aerated_zone": (
        "2 min",
        {"air": (1700, 2100)},
        ["DO"],
        {
            "parameters": {"volume": 3000},
            "known": ["efficiency", "K_DO", "catch_up"],
            "initial_sd": {"DO": 0.3, "demand": 0.1},
        },
    ),
    "nitrification": (
        "1 min",
        {"inflow": (450, 550), "air_1": (2800, 3200)},
        ["NH4_1", "NO3_0", "NO3_1", "DO_1"],
        {
            "parameters": {"volume_0": 3000, "volume_1": 3000, "recycle": 1500, "return_flow": 500}
            | {"temperature": 15},
            "known": ["efficiency_1", "K_NH4", "denitrification", "strength", "calibration"],
            "initial_sd": dict.fromkeys(
                ("NH4_0", "NH4_1", "NH4_settler", "NO3_0", "NO3_1", "NO3_settler"), 0.5
            )
            | {"DO_1": 0.3, "capacity": 0.1, "respiration": 0.1},
        },
    ),
    "reverse_osmosis": (
        "1 day",
        {"feed_pressure": (56, 58), "feed_tds": (38e3, 39e3), "feed_flow": (1100, 1150)},
        ["permeate_flow", "permeate_tds"],
        {},
    ),
    "crystallizer": ("2 s", {"jacket_inlet": (39.5, 39)}, ["Tc", "Tj", "C"], {}),
}


def block(step, inputs, readings, input_sd=0.0):
    inputs, readings = np.array(inputs, float), np.array(readings, float)
    rows = len(readings)
    return Block(
        np.broadcast_to(step, rows).astype(float),
        np.zeros(rows, bool),
        inputs,
        np.zeros_like(inputs) + input_sd,
        readings,
        np.zeros_like(readings),
        np.zeros(readings.shape, bool),
        np.zeros(rows, np.uint8),
    )


def part(whole, which):
    return Block(*(np.ascontiguousarray(array[which]) for array in whole))


@dataclass(frozen=True, eq=False)
class Case:
    stage: object
    problem: object
    levels: dict

    def estimator(self, name, seed=0, **options):
        method = Method(name, 500, seed=seed, caution_time=200 * self.problem.period)
        return Estimator(self.problem, replace(method, **options))

    def _arguments(self, x, inputs):
        model, known = self.stage.model, self.stage.constants | inputs
        return (
            named("X", dict(zip((state.name for state in model.states), map(float, x), strict=True))),
            named("U", {item.name: known[item.name] for item in model.inputs}),
            named("P", {item.name: known[item.name] for item in model.parameters}),
        )

    def rates(self, x, inputs):
        model, arguments = self.stage.model, self._arguments(x, inputs)
        if model.inflow:
            arguments += (type(arguments[0])(*model.inflow(*arguments)), 1)
        return np.array(model.rates(*arguments))

    def _expected(self, x, inputs):
        model = self.stage.model
        values = [*x, *np.atleast_1d(model.derive(*self._arguments(x, inputs)) if model.derive else ())]
        return np.array([values[probe.target] for probe in self.problem.probes])

    def inputs_at(self, row):
        return {feed.name: self.levels[feed.name][row // 10 % 2] for feed in self.stage.feeds}

    @cache  # noqa: B019 - the cases live as long as the tests
    def draw(self, seed, rows=40):
        """A block with uneven steps and a fifth of its readings missing, and the true state at its end."""
        random, states = np.random.default_rng(seed), self.problem.states
        log = np.array([state.log for state in states])
        low, high = np.array([state.bounds for state in states]).T
        walk = np.array([state.walk for state in states])

        def shaken(x, sd):
            noise = sd * random.standard_normal(len(x))
            return np.clip(np.where(log, x * np.exp(noise * log), x + noise), low, high)

        x = shaken(np.array([state.start for state in states]), np.array([state.sd for state in states]))
        steps = self.problem.period * random.choice([0.5, 1, 1, 2], rows)
        readings = []
        for row in range(rows):
            h, held = steps[row] / 6, self.inputs_at(row - 1)
            for _ in range(6 if row else 0):  # the midpoint rule, with half of the noise at either end
                x = shaken(x, walk * np.sqrt(h / 2))
                x = x + h * self.rates(x + h / 2 * self.rates(x, held), held)
                x = shaken(x, walk * np.sqrt(h / 2))
            y = self._expected(x, self.inputs_at(row))
            sd = np.hypot(
                *np.array([(p.sd, p.relative_sd * v) for p, v in zip(self.problem.probes, y, strict=True)]).T
            )
            readings.append(
                np.where(random.random(len(y)) < 0.2, np.nan, y + sd * random.standard_normal(len(y)))
            )
        inputs = [list(self.inputs_at(row).values()) for row in range(rows)]
        return block(steps, inputs, readings), np.where(log, np.log(np.abs(x) + 1e-300), x)


@cache
def case(model):
    period, levels, sensors, more = CASES[model]
    stage = {"model": model, "inputs": {n: n for n in levels}, "sensors": {n: n for n in sensors}} | more
    # `draw` holds each input for the step after its row, and its sensors have no lag.
    tags = {name: {"average": False} for name in levels} | {name: {"lag": "0 s"} for name in sensors}
    settings = PlantFile.model_validate(
        {"plant": {"period": period}, "tags": tags, "stages": {"unit": stage}}
    )
    plant = build_plant(Path("plant.toml"), settings)
    return Case(plant.stages["unit"], problem_of(plant.stages["unit"], plant.period), levels)
