"""The works' plant file."""

from typing import Any

from benchmarks.works.chemistry import analyse
from benchmarks.works.simulation import LAB_SD, PROBES
from benchmarks.works.works import SOLUTIONS, Works

# From the simulation's mmol/L to the unit of each tag that has another.
IN_UNIT = {"mg/L CaCO3": 50.043, "mg/L": 40.078, "mg/L N": 14.007}


def in_own_terms(works: Works) -> dict[str, Any]:
    """Only tags, volumes, strength, the water's analysis, `deadband` and a rough `delay`."""
    water, (tank, bed, after) = works.water, works.volumes
    probe = {"deadband": works.deadband} if works.deadband else {}
    tags: dict[str, Any] = {
        "flow": {"unit": "m3/h"},
        "pump": {"unit": "L/h", "actuator": True},
        "temperature": {"unit": "°C"},
        "ammonium": {"unit": "mg/L N"},
        **{tag: dict(probe) for tag in PROBES[: 4 + works.raw_probe]},
    }
    dosing: dict[str, Any] = {
        "model": f"{works.chemical}_dosing",
        "inputs": {"flow": "flow", "pump": "pump", "temperature": "temperature"},
        "sensors": {"pH": list(PROBES[:3])},
        "parameters": {
            "volume": f"{tank:g} m3",
            "strength": SOLUTIONS[works.chemical][0],
            "M0": f"{50.043 * water.alkalinity * works.stated_alkalinity:.0f} mg/L CaCO3",
            "pH0": water.ph,
            "Ca": f"{40.078 * water.calcium:.0f} mg/L",
            "Mg": f"{24.305 * water.magnesium:.0f} mg/L",
            "SO4": f"{96.06 * water.sulphate:.0f} mg/L",
        },
    }
    filtration: dict[str, Any] = {
        "model": "sand_filter",
        "inputs": {"M_in": "dosing.M", "P_in": "dosing.P", "Ca": "dosing.Ca"}
        | {tag: tag for tag in ("flow", "ammonium", "temperature")},
        "sensors": {"pH": "ph_filter"},
        "parameters": {"volume": f"{bed:g} m3", "transport_volume": f"{after:g} m3"},
    }
    if works.lab:
        tags["alkalinity"] = {"lab": True, "unit": "mg/L CaCO3"}
        tags["calcium"] = {"lab": True, "unit": "mg/L"}
        dosing["sensors"] |= {"M0": "alkalinity", "Ca": "calcium"}
    if works.raw_probe:
        dosing["sensors"]["pH0"] = "ph_raw"
    if works.conductivity:
        tags["conductivity"] = {"unit": "uS/cm"}
        dosing["inputs"]["conductivity"] = "conductivity"
    if works.dead_time:
        dosing["delay"] = filtration["delay"] = f"{works.dead_time * works.stated_dead_time:.0f} min"
    return _plant(tags, dosing, filtration)


def as_released(works: Works) -> dict[str, Any]:
    """The first release's drinking-water example, with this works' numbers and its true ionic strength."""
    water, (tank, bed, after), (found,) = works.water, works.volumes, analyse([works.water])
    tags: dict[str, Any] = {
        "flow": {"unit": "m3/h"},
        "dose": {"unit": "mmol/L", "actuator": True},
        "temperature": {"unit": "°C"},
        "ammonium": {"unit": "mmol/L"},
        **{tag: {"sd": 0.02, "offset": {"sd": 0.05, "drift": 0.01, "limit": 0.1}} for tag in PROBES[:4]},
        **{tag: {"lab": True, "unit": "mmol/L", "sd": LAB_SD} for tag in ("alkalinity", "calcium")},
    }
    strength = {"ionic_strength": found.ionic_strength}
    dosing = {
        "model": f"{works.chemical}_dosing",
        "filter": "ekf",
        "inputs": {tag: tag for tag in ("flow", "dose", "temperature")},
        "sensors": {"pH": list(PROBES[:3]), "M0": "alkalinity", "Ca": "calcium"},
        "parameters": {"volume": tank, "M0": water.alkalinity, "P0": water.alkalinity - found.carbon}
        | {"Ca": water.calcium, **strength},
        "estimate": ["k12", "M0", "Ca"],
        "initial_sd": {"M0": 0.01, "Ca": 0.03},
        "process_noise": {"M0": 3e-4, "Ca": 3e-4},
    }
    filtration = {
        "model": "sand_filter",
        "filter": "ekf",
        "inputs": {"M_in": "dosing.M", "P_in": "dosing.P", "Ca": "dosing.Ca"}
        | {tag: tag for tag in ("flow", "ammonium", "temperature")},
        "sensors": {"pH": "ph_filter"},
        "parameters": {"volume": bed, "transport_volume": after, **strength},
        "estimate": ["k3"],
    }
    return _plant(tags, dosing, filtration)


def _plant(tags: dict[str, Any], dosing: dict[str, Any], filtration: dict[str, Any]) -> dict[str, Any]:
    return {
        "plant": {"name": "works", "period": "1 min"},
        "tags": tags,
        "groups": {"dosed": {"tags": list(PROBES[:3])}},
        "stages": {"dosing": dosing, "filter": filtration},
    }
