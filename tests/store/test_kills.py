"""A writer is killed at random moments, among them in commits and while rows are being sealed."""

import multiprocessing
import random
import time

import pytest
from numpy.testing import assert_array_equal

from service.store.store import Store
from tests.store.made_up import NAMES, exported, part, results

WHOLE = results(200_000)


def write_on(plant, url, writing):
    with Store.open(plant, url) as store:
        start = int(store.saved().get("rows", 0))
        for stop in range(start + 130, len(WHOLE), 130):
            store.append(part(WHOLE, stop - 130, stop), {"rows": str(stop).encode()})
            writing.value = True


@pytest.mark.skipif("fork" not in multiprocessing.get_all_start_methods(), reason="a new Python is too slow")
@pytest.mark.slow
def test_rows_and_state_are_always_of_the_same_moment(plant, url):
    context, chance = multiprocessing.get_context("fork"), random.Random(1)
    Store.open(plant, url).close()
    for _ in range(12):
        writing = context.RawValue("b", False)
        writer = context.Process(target=write_on, args=(plant, url, writing))
        writer.start()
        while not writing.value:
            assert writer.is_alive()
            time.sleep(0.005)
        time.sleep(chance.uniform(0, 0.1))
        writer.kill()
        writer.join()
        with Store.open(plant, url) as store:
            rows = int(store.saved()["rows"])
            assert_array_equal(store.read(NAMES).data, WHOLE.data[:rows])
    with Store.open(plant, url) as store:
        assert [row[2] for row in exported(store, limit=10_000)] == WHOLE.time[:rows].tolist()
