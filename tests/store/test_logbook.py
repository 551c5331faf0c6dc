"""Which of the operators' actions new rows are given."""

import numpy as np

from service.core.entries import amend
from service.core.rows import Flag, Rows


def test_a_sensor_stays_out_until_the_row_in_which_it_is_put_back(plant, store):
    tag, time, logbook = next(iter(plant.tags)), plant.period * np.arange(1, 6), store.logbook
    logbook.add_action(tag, "out_of_service", 0, 0, "")
    with store.database.writing() as connection:
        logbook.settle(connection, logbook.entries())
    logbook.add_action(tag, "in_service", int(time[3]), int(time[3]), "")
    shape = len(time), len(plant.tags)
    rows = Rows(time, np.ones(shape), np.zeros(shape, np.uint16))
    amend(plant.position, rows, logbook.entries(), 0)
    assert rows.flags[:, 0].tolist() == [Flag.OUT_OF_SERVICE] * 3 + [0] * 2
