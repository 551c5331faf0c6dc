"""Other people's exports, unedited, against a plain reading of the same file."""

import csv
from datetime import UTC, datetime

import numpy as np
import pytest

from service.commissioning.replay import Destinations, replay
from service.core.times import from_datetime
from service.sources.files.history import History
from tests.files.exports import plant_in
from tests.support import real_data

RIVER = ("15 min", ",", 0, "%Y-%m-%d %H:%M", 1, "temp")
# The period, the separator, where the time stands and how it is written, and where a tag stands and its name.
FILES = {
    "reuse-ro.csv": ("1 day", ",", 0, "%m/%d/%Y", 5, "stage 1 concentrate flowrate (gpm)"),
    "aeration-basin.csv": ("5 min", ",", 0, "%Y-%m-%d %H:%M:%S", 2, "AB3.Z7.DO.mg.L"),
    "influent-lines.txt": ("5 min", "\t", 0, "%d-%m-%y %H:%M", 48, "Flow_total"),
    "river/MainStreet2019.csv": RIVER,
    "river/Mendon2019.csv": RIVER,
    "river/WaterLab2019.csv": RIVER,
    "exports/long-airflow.csv": (
        "1 min",
        ",",
        1,
        "%m/%d/%Y %H:%M:%S",
        2,
        "WWSCADA2.BASIN3_7_FLOW_PVENG.F_CV",
    ),
    "exports/long-oxygen.csv": ("1 min", ",", 1, "%m/%d/%Y %H:%M:%S", 2, "WWSCADA2.BASIN3_7_DO_PVENG.F_CV"),
    "exports/semicolon-no-header.csv": ("5 min", ";", 0, "%d/%m/%Y %H:%M", 1, "anything"),
}


def plain_reading(path, separator, time, form, value):
    numbers = {}
    with path.open(encoding="utf-8-sig", newline="") as file:
        for row in csv.reader(file, delimiter=separator):
            try:
                number = float(row[value].replace(",", "."))
            except ValueError:
                continue
            if number != -9999:
                numbers[from_datetime(datetime.strptime(row[time], form).replace(tzinfo=UTC))] = number
    return numbers


@pytest.mark.parametrize("name", FILES)
def test_it_reads_and_replays(tmp_path, name):
    path, (period, *form, column) = real_data(name), FILES[name]
    files = 'date_order = "month-first"' * ("long" in name)  # all of it lies on 9/1/2019
    plant = plant_in(tmp_path, files, f'x = {{ column = "{column}" }}', period)
    history = History(plant, [path])
    read = {}
    for readings in history.readings():
        known = np.isfinite(readings.value)
        read.update(zip(readings.time[known].tolist(), readings.value[known].tolist(), strict=True))
    assert read == plain_reading(path, *form)
    replay(plant, history, Destinations(out=tmp_path / "out.csv"))
    rows = (plant.row_at(history.end) - plant.row_at(history.start)) // plant.period + 1
    assert len((tmp_path / "out.csv").read_text().splitlines()) == rows + 1
