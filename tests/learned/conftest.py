import pytest

from tests.learned.rig import INPUTS, plant_of, record, stage, train


@pytest.fixture(scope="session")
def trained(tmp_path_factory):
    """One stage on the lab's results."""
    plant = plant_of(tmp_path_factory.mktemp("lab"), stage(more="limits = { estimate = [0, 90] }"))
    train(plant, record())
    return plant


@pytest.fixture(scope="session")
def analysed(tmp_path_factory):
    """A forecast of the analyser, written before its stand-in, and the stage on the lab's results."""
    stages = stage("soon", "analyser", INPUTS, 'ahead = "1 h"'), stage("now", "analyser"), stage()
    plant = plant_of(tmp_path_factory.mktemp("analyser"), *stages)
    train(plant, record(), 1500)
    return plant
