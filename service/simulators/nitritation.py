"""A SHARON reactor, which oxidises half the ammonium of sludge liquor to nitrite: ten tags, once a day.

Time is in days and nitrogen in mg N/L. The pH control is a surrogate without carbonate chemistry.
"""

import math
from collections.abc import Callable, Iterator
from itertools import count
from typing import NamedTuple

import numpy as np

from service.simulators.sample import Sample

NOISE_SD = {
    "retention_time": 0.01,
    "influent_ammonium": 20.0,
    "bicarbonate_ratio": 0.01,
    "oxygen": 0.05,
    "ph": 0.01,
    "base_dose": 0.3,
    "acid_dose": 0.3,
    "ammonium": 15.0,
    "nitrite": 15.0,
    "nitrate": 1.0,
}
STEPS_A_DAY = 50
SETTLING_DAYS = 50


class Reactor(NamedTuple):
    ammonium: float = 1000.0
    nitrite: float = 950.0
    nitrate: float = 50.0
    ammonia_oxidisers: float = 150.0
    nitrite_oxidisers: float = 2.0
    ph: float = 6.8


class Feed(NamedTuple):
    retention_time: float = 1.54
    influent_ammonium: float = 2000.0
    bicarbonate_ratio: float = 1.0


def _oxidation(state: Reactor, growth: float) -> tuple[float, float, float]:
    """The rates of ammonia and nitrite oxidation, and the oxygen at which aeration just covers them."""
    ammonia = state.ammonium / (1 + 10 ** (8.95 - state.ph))
    nitrous = state.nitrite / (1 + 10 ** (state.ph - 3.25))
    first = growth * ammonia / (0.75 + ammonia) * 2.04 / (2.04 + nitrous) * state.ammonia_oxidisers / 0.15
    second = 0.8 * nitrous / (0.26 + nitrous) * state.nitrite_oxidisers / 0.04
    oxygen, change = 4.0, 1.0
    while abs(change) > 1e-4:  # Newton's method: the next change would be about the square of this
        surplus = 800 * (7 - oxygen) - oxygen * (
            3.28 * first / (0.94 + oxygen) + 1.1 * second / (1.1 + oxygen)
        )
        change = surplus / (
            800 + 3.28 * 0.94 * first / (0.94 + oxygen) ** 2 + 1.21 * second / (1.1 + oxygen) ** 2
        )
        oxygen += change
    return first * oxygen / (0.94 + oxygen), second * oxygen / (1.1 + oxygen), oxygen


def _acid_surplus(first: float, feed: Feed) -> float:
    """mmol/L a day of acid that nitritation makes beyond what the feed's bicarbonate takes up."""
    return (2 * first - feed.bicarbonate_ratio * feed.influent_ammonium / feed.retention_time) / 14


def _step(state: Reactor, feed: Feed, growth: float) -> Reactor:
    first, second, _ = _oxidation(state, growth)
    dilution, dt = 1 / feed.retention_time, 1 / STEPS_A_DAY
    return Reactor(
        state.ammonium + dt * (dilution * (feed.influent_ammonium - state.ammonium) - first),
        state.nitrite + dt * (first - second - dilution * state.nitrite),
        state.nitrate + dt * (second - dilution * state.nitrate),
        state.ammonia_oxidisers + dt * (0.15 * first - dilution * state.ammonia_oxidisers),
        state.nitrite_oxidisers + dt * (0.04 * second + dilution * (2 - state.nitrite_oxidisers)),
        state.ph + dt * (6.8 - _acid_surplus(first, feed) / 200 - state.ph) / 0.1,
    )


def simulate(
    seed: int, load_swing: float = 0.05, growth: Callable[[int], float] = lambda day: 1.0
) -> Iterator[Sample]:
    """`load_swing` is the feed's relative sd; `growth` scales the ammonia oxidisers' rate on each day."""
    random = np.random.default_rng(seed)
    memory = math.exp(-1 / 10)
    state, load = Reactor(), random.standard_normal(3)
    for day in count(-SETTLING_DAYS):
        load = memory * load + math.sqrt(1 - memory**2) * random.standard_normal(3)
        feed, rate = Feed(*(np.exp(load_swing * load) * Feed()).tolist()), growth(max(day, 0))
        for _ in range(STEPS_A_DAY):
            state = _step(state, feed, rate)
        first, _, oxygen = _oxidation(state, rate)
        surplus = _acid_surplus(first, feed)
        values = (*feed, oxygen, state.ph, max(surplus, 0.0), max(-surplus, 0.0), *state[:3])
        truth = dict(zip(NOISE_SD, values, strict=True))
        noise = dict(zip(NOISE_SD, random.standard_normal(len(NOISE_SD)).tolist(), strict=True))
        if day >= 0:
            yield Sample({tag: truth[tag] + sd * noise[tag] for tag, sd in NOISE_SD.items()}, truth)
