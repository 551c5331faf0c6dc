"""The works and its cases: what is real about it, and how large it is."""

from dataclasses import dataclass, field, replace
from typing import Any

from benchmarks.works.chemistry import Water

# Mass fraction, and the mmol/L that it makes.
SOLUTIONS = {"acid": ("30 %", 9454.0), "caustic": ("25 %", 7963.0)}


@dataclass(frozen=True)
class Works:
    """A dosing tank, a pipe to three pH probes, a filter, and a pipe to one more. A row is a minute."""

    chemical: str = "acid"
    water: Water = field(default_factory=Water)
    ammonium: float = 0.02  # mmol/L
    flow: float = 1000.0  # m3/h
    doses: tuple[float, float] = (0.04, 0.22)  # mmol/L
    volumes: tuple[float, float, float] = (250.0, 400.0, 600.0)  # m3: tank, filter bed, and after it
    exchange: float = 0.002  # 1/min, of CO2 with air
    setpoints: tuple[float, float] = (7.65, 7.85)
    # What a real works has, and equations leave out.
    water_varies: bool = False
    delivery: float = 1.0  # of what the pump's tag says
    dead_time: float = 0.0  # min at the usual flow, before each place with probes
    lag: float = 0.0  # min
    white_sd: float = 0.02
    coloured_sd: float = 0.0
    correlation_time: float = 30.0  # min
    deadband: float = 0.0
    resolution: float = 0.0
    controlled: bool = False
    offsets: tuple[float, float, float, float] = (0.0, 0.0, 0.0, 0.0)
    # What the plant file has, and how true it is.
    lab: bool = True
    raw_probe: bool = False
    conductivity: bool = False
    stated_dead_time: float = 1.0  # times the true one
    stated_alkalinity: float = 1.0  # times the true mean


_HARD = {"magnesium": 0.8, "sulphate": 1.2}
REALISMS: dict[str, dict[str, Any]] = {
    "none": {},
    "magnesium": _HARD,
    "varying": {"water_varies": True},
    "weak-pump": {"delivery": 0.9},
    "dead-5": {"dead_time": 5.0, "stated_dead_time": 1.3},
    "dead-15": {"dead_time": 15.0, "stated_dead_time": 2 / 3},
    "dead-30": {"dead_time": 30.0, "stated_dead_time": 0.8},
    "lag": {"lag": 2.0},
    "coloured": {"coloured_sd": 0.02, "white_sd": 0.005},
    "deadband": {"deadband": 0.03, "white_sd": 0.005},
    "quantised": {"resolution": 0.05, "white_sd": 0.005},
    "controller": {"controlled": True},
}
REALISMS["all"] = {
    **{key: value for realism in REALISMS.values() for key, value in realism.items()},
    **REALISMS["dead-15"],
    "resolution": 0.01,
    "offsets": (0.03, -0.02, 0.01, 0.03),
}

WORKS = {"acid": Works(), "caustic": Works("caustic", Water(ph=7.4))}


def changed(works: Works, **changes: Any) -> Works:
    """The changes may be to the works or to its water."""
    water = changes.pop("water", works.water)
    of_water = {key: changes.pop(key) for key in vars(water) if key in changes}
    return replace(works, water=replace(water, **of_water), **changes)


def _with_all(name: str, **changes: Any) -> Works:
    return changed(WORKS[name], **REALISMS["all"] | changes)


CASES = {
    f"{name}/{realism}": changed(works, **changes)
    for name, works in WORKS.items()
    for realism, changes in REALISMS.items()
}
# Other waters, sizes and plant files, each with every realism.
CASES |= {
    "other/soft": _with_all(
        "caustic",
        water=Water(alkalinity=0.9, calcium=0.5, ph=7.0, celsius=7.0, salt=0.4),
        magnesium=0.1,
        sulphate=0.15,
        ammonium=0.005,
        flow=300.0,
        volumes=(60.0, 150.0, 100.0),
        setpoints=(7.8, 8.1),
        dead_time=8.0,
        stated_dead_time=1.25,
    ),
    "other/hard": _with_all(
        "acid",
        water=Water(alkalinity=4.6, calcium=2.6, ph=7.9, celsius=18.0, salt=2.0),
        ammonium=0.04,
        flow=4000.0,
        volumes=(1500.0, 1200.0, 3000.0),
        setpoints=(7.25, 7.45),
        dead_time=20.0,
        delivery=1.1,
        offsets=(-0.03, 0.01, 0.0, -0.02),
    ),
    "other/open-loop": _with_all("acid", controlled=False),
    "other/high-ph": _with_all("caustic", ph=8.0, setpoints=(8.4, 8.6)),
    "other/aerated": _with_all("acid", exchange=0.03),
    "other/long-delay": _with_all("acid", dead_time=30.0, stated_dead_time=1.3),
    "other/instruments": _with_all("acid", raw_probe=True, conductivity=True, salt=3.0),
    "other/old-analysis": _with_all("acid", stated_alkalinity=1.15),
    "other/no-lab": _with_all("acid", lab=False, stated_alkalinity=1.05),
}
