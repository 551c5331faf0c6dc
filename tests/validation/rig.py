"""Small made-up plants for the validator."""

import json

import numpy as np

from service.commissioning.train import train_groups
from service.core.rows import Rows
from service.pipeline.validation.validator import Validator
from tests.support import write_plant

START = 1_735_689_600_000_000
PROBES = ("a", "b", "c")


def plant_of(folder, tags, group=None, period="1 min", plant="", more=""):
    """`tags` are names, or a dict from name to settings. `more` continues the group's table."""
    settings = tags if isinstance(tags, dict) else dict.fromkeys(tags, "")
    lines = ["[plant]", f'period = "{period}"', plant, "[tags]"]
    lines += [f"{tag} = {{ {text} }}" for tag, text in settings.items()]
    lines += ["[groups.g]", f"tags = {json.dumps(list(group))}"] if group else []
    return write_plant(folder, "\n".join([*lines, more]))


def rows_of(plant, x):
    return Rows.of(START + plant.period * np.arange(len(x)), np.array(x, float).reshape(len(x), -1))


def trained(folder, history, tags=PROBES, **options):
    plant = plant_of(folder, tags, tags, **options)
    train_groups(plant, [rows_of(plant, history)])
    return plant


def validate(plant, x):
    return Validator(plant).validate(x if isinstance(x, Rows) else rows_of(plant, x))


def alarm(result):
    return result.extra[:, 1] == 1


def row_of(plant, time):
    return (time - START) // plant.period


def probes(seed, rows, levels=(7.5, 7.8), count=3):
    """Readings of a pH that steps between levels every two hours, and the pH itself."""
    truth = np.array(levels)[np.arange(rows) // 120 % len(levels)]
    return truth[:, None] + np.random.default_rng(seed).normal(0, 0.05, (rows, count)), truth


def wandering(seed, rows, count, memory=0.99):
    """Independent slow signals of unit variance."""
    shocks = np.random.default_rng(seed).standard_normal((rows, count))
    for row in range(1, rows):
        shocks[row] = memory * shocks[row - 1] + np.sqrt(1 - memory**2) * shocks[row]
    return shocks


MIXED = tuple("pqrstu")


def mixed(seed, rows):
    """Six unlike sensors that follow two causes, and their noise-free values."""
    angles = np.linspace(0, np.pi, 6, endpoint=False)
    truth = (wandering(seed, rows, 2) @ [np.cos(angles), np.sin(angles)] + 10) * [1, 2, 5, 10, 20, 50]
    noise = np.random.default_rng([seed, 1]).normal(0, 0.05, truth.shape) * [1, 2, 5, 10, 20, 50]
    return truth + noise, truth


def ramp(rows, start, length, size):
    return size * np.clip((np.arange(rows) - start) / length, 0, 1)


DAY = 96  # rows of a quarter of an hour
WORKS = tuple("vwxyz")


def works(seed, days, count=5):
    """Sensors of sd about 1 that share two causes and a daily cycle, and each wander a little alone."""
    rows, angles = days * DAY, np.linspace(0, np.pi, count, endpoint=False)
    shared = wandering(seed, rows, 2, 0.98) @ [np.cos(angles), np.sin(angles)]
    daily = np.sin(2 * np.pi * np.arange(rows)[:, None] / DAY + 3 * angles)
    noise = np.random.default_rng([seed, 1]).normal(0, 0.04, (rows, count))
    return 10 + 0.8 * shared + 0.8 * daily + 0.15 * wandering([seed, 2], rows, count, 0.995) + noise
