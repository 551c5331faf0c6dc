import uuid

import pytest

from tests.live.rig import plant_text
from tests.store.conftest import cluster, url
from tests.support import write_plant

__all__ = ["cluster", "url"]


@pytest.fixture
def make_plant(tmp_path):
    name = f"works-{uuid.uuid4().hex[:8]}"
    return lambda **settings: write_plant(tmp_path, plant_text(name, **settings))


@pytest.fixture
def plant(make_plant):
    return make_plant()
