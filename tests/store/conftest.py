import uuid

import pytest

from service.store.store import Store
from tests.store.made_up import plant_text
from tests.store.postgres import running_cluster
from tests.support import write_plant


@pytest.fixture(scope="session")
def cluster():
    with running_cluster() as running:
        yield running


@pytest.fixture(params=["sqlite", "postgresql"])
def url(request):
    return request.getfixturevalue("cluster").url if request.param == "postgresql" else None


@pytest.fixture
def make_plant(tmp_path):
    """Each test's plant has its own name, and so its own schema on the shared cluster."""
    name = f"works-{uuid.uuid4().hex[:8]}"
    return lambda **settings: write_plant(tmp_path, plant_text(**{"name": name, **settings}))


@pytest.fixture
def plant(make_plant):
    return make_plant()


@pytest.fixture
def store(plant, url):
    with Store.open(plant, url) as opened:
        yield opened
