import contextlib

import pytest

from service.api.app import create_app
from tests.api.rig import direct_client, not_started


@pytest.fixture
def idle_service(tmp_path):
    with contextlib.ExitStack() as stack:
        yield lambda more="": stack.enter_context(not_started(tmp_path, more))


@pytest.fixture
def client_of(idle_service):
    return lambda more="", host="127.0.0.1": direct_client(
        create_app(idle_service(more), host), "http://127.0.0.1:8000"
    )
