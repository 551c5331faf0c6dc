"""A biofilter that removes COD, in rows of 15 minutes. No model of ours fits it, so its example is learned.

Removal is of first order. The biomass's activity and the make-up of the sewage wander, and no tag shows them.
"""

import math
from collections import deque
from collections.abc import Iterator, Mapping
from itertools import count

import numpy as np

from service.simulators.parts import Instruments, Schedule, at, named
from service.simulators.sample import Sample

_SD = {"flow": 5.0, "uv_inlet": 1.0, "air": 5.0, "temperature": 0.05, "ph_inlet": 0.02, "cod_lab": 1.5}
_A_DAY = 96
_CHANNEL, _MIXING = 8, 4  # rows: plug flow to the sampling point, and a mixed chamber
_INERT = 18.0  # mg/L
# In rows, for: flow, strength, air, temperature, pH, activity, and COD for each unit of absorbance.
_WANDER_TIMES = np.array([40, 24, 60, 700, 30, 1500, 400])


def simulate(
    seed: int,
    *,
    lab_every: int = 44,  # rows; 11 hours, so that the samples go round the clock
    warming: Schedule = 0.0,  # degrees
    offsets: Mapping[str, Schedule] | None = None,
) -> Iterator[Sample]:
    instruments = Instruments(seed, _SD, noise=1.0, sd=None, offsets=offsets)
    random, kept = np.random.default_rng(seed), np.exp(-1 / _WANDER_TIMES)
    wander, channel, cod = random.standard_normal(len(kept)), deque[float](), math.nan
    for row in count():
        wander = kept * wander + np.sqrt(1 - kept**2) * random.standard_normal(len(kept))
        wet, strong, blown, warm, acid, active, make_up = wander.tolist()
        hour = 2 * math.pi * row / _A_DAY
        flow = 600 * (1 - 0.2 * math.cos(hour - 1)) * math.exp(0.12 * wet)
        absorbance = 90 * (1 - 0.1 * math.cos(hour - 2)) * math.exp(0.18 * strong - 0.05 * wet)
        air, temperature = 900 * math.exp(0.15 * blown), 15 + 1.5 * warm + at(warming, row)
        rate = 2300 * air / (air + 900) * 1.04 ** (temperature - 15) * math.exp(0.03 * active)  # m3/h
        channel.append(_INERT + 3 * absorbance * math.exp(0.03 * make_up - rate / flow))
        arriving = channel.popleft() if len(channel) > _CHANNEL else channel[0]
        cod = cod + (arriving - cod) / _MIXING if row else arriving
        tags = {"flow": flow, "uv_inlet": absorbance, "air": air, "temperature": temperature}
        tags |= {"ph_inlet": 7.4 + 0.1 * acid, "cod_lab": cod}
        silent = () if row % lab_every == 0 else ("cod_lab",)
        yield instruments.sample(row, tags, named("effluent", estimate=cod), silent)
