"""Textbook SRAMS against its worked example, its nominal false-alarm rate, and made faults."""

import numpy as np
import pytest

from filters.validation.srams import Design
from service.core.results import Status
from service.pipeline.validation.validator import Validator
from tests.validation.rig import rows_of, trained, validate

CORRELATION = np.array(
    [
        [1, 0.9, 0.5, 0.3, 0.7],
        [0.9, 1, 0.6, 0.2, 0.6],
        [0.5, 0.6, 1, -0.5, 0],
        [0.3, 0.2, -0.5, 1, 0.7],
        [0.7, 0.6, 0, 0.7, 1],
    ]
)
TAGS = tuple("vwxyz")


def gaussian(seed, rows):
    return np.random.default_rng(seed).multivariate_normal(np.zeros(5), CORRELATION, rows)


@pytest.fixture(scope="module")
def plant(tmp_path_factory):
    """Trained on rows whose mean and correlation are exactly those of the worked example."""
    x = gaussian(0, 2000)
    x = (x - x.mean(axis=0)) @ np.linalg.inv(np.linalg.cholesky(np.cov(x.T))).T
    history = x @ np.linalg.cholesky(CORRELATION).T
    return trained(tmp_path_factory.mktemp("textbook"), history, TAGS, more='mode = "textbook"')


def columns(plant, x):
    validator = Validator(plant)
    extra = validator.validate(rows_of(plant, x)).extra
    return {column.name: values for column, values in zip(validator.group_columns, extra.T, strict=True)}


def test_the_worked_design():
    sums = [Design.of(CORRELATION, kept).unexplained.sum() for kept in (1, 2, 3)]
    assert sums == pytest.approx([2.8801, 1.1040, 2.7736], abs=1e-4)
    design = Design.of(CORRELATION)
    assert design.spe_limit == pytest.approx(1.0411, abs=1e-4)
    blind, variance = design.structured([0])
    assert blind * np.sign(blind[2]) == pytest.approx([0, -0.3235, 0.5956, 0.6650, -0.3136], abs=1e-4)
    assert variance == pytest.approx(0.1164, abs=1e-4)


def test_the_worked_reading(plant):
    z = np.array([1, 1, 3.5, 0, 0.5])
    assert columns(plant, [z])["g.spe"][0] * 1.0411 == pytest.approx(3.5558, abs=1e-3)
    result = validate(plant, np.tile(z, (25, 1)))
    assert np.flatnonzero(result.status[-1]).tolist() == [2]
    assert result.fault[-1, 2] == pytest.approx(2.6373, abs=1e-4)
    assert columns(plant, [result.value[-1]])["g.spe"][0] * 1.0411 == pytest.approx(0.0038, abs=1e-4)
    projector = Design.of(CORRELATION).projector
    left = z @ projector @ z - (projector @ z) ** 2 / np.diag(projector)
    assert left == pytest.approx([3.1353, 2.7567, 0.0038, 1.8215, 3.4957], abs=1e-4)


def test_every_limit_is_passed_by_one_independent_row_in_twenty(plant):
    found = columns(plant, gaussian(1, 100_000))
    names = [
        "g.spe",
        "g.filtered_spe",
        *(f"{tag}.{index}" for tag in "vz" for index in ("fsr", "glr", "cvi")),
    ]
    assert [(found[name] > 1).mean() for name in names] == pytest.approx([0.05] * 8, abs=0.007)
    assert found["v.cusum"] == pytest.approx(np.sqrt(found["v.glr"]))
    assert np.array_equal(found["g.index"], found["g.filtered_spe"])


def test_a_double_fault_is_rebuilt(plant):
    x = gaussian(2, 400)
    result = validate(plant, x + np.array([0, 9, 0, 0, -6]))
    is_found = (result.status == Status.REBUILT * np.isin(range(5), [1, 4])).all(axis=1)
    assert is_found[50:].mean() > 0.6
    assert result.fault[is_found].mean(axis=0) == pytest.approx([0, 9, 0, 0, -6], abs=0.2)


def test_the_variance_index_singles_out_a_noisy_sensor(plant):
    x = gaussian(3, 2000)
    x[:, 3] += np.random.default_rng(4).normal(0, 5, 2000)
    found = columns(plant, x)
    assert [(found[f"{tag}.cvi"] > 1).mean() < 0.1 for tag in TAGS] == [tag == "y" for tag in TAGS]
