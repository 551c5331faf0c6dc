"""Records declared as classes: the same fields in Python and in a kernel, and stored names that hold."""

from typing import Annotated

import numba
import pytest
from numba.core.compiler import Compiler

from filters.arrays import Floats
from filters.jit import linking
from filters.jit.struct import Shape, StoredAs, Struct, new_record, new_records, stored_fields, stored_names


class Sums(Struct):
    high: Annotated[Floats, Shape(3), StoredAs("rise")]
    rows: int


class Sensor(Struct):
    mean: float  # as NumPy's records have a method of this name
    sums: Sums
    size: Annotated[float, StoredAs("step")]
    alarm: bool


def test_python_and_a_kernel_share_the_fields():
    @numba.njit
    def add(sensor):
        sensor.sums.high[1] += sensor.mean
        sensor.size, sensor.alarm = sensor.sums.rows, True

    sensor = new_record(Sensor)
    sensor.mean, sensor.sums.rows = 2.5, 4
    add(sensor)
    assert (list(sensor.sums.high), sensor.size, sensor.alarm) == ([0, 2.5, 0], 4, True)


def test_stored_names_are_flat_and_in_field_order():
    assert stored_names(Sensor) == ("mean", "rise", "rows", "step", "alarm")
    sensors = new_records(Sensor, 2)
    stored_fields(Sensor, sensors)["rise"][1, 2] = 7
    assert sensors.copy()[1].sums.high[2] == 7


def test_two_fields_cannot_share_a_stored_name():
    class Twice(Struct):
        sums: Sums
        rise: float

    with pytest.raises(TypeError, match="rise"):
        stored_names(Twice)


def test_a_numba_without_the_hooks_gets_its_own_pipeline(monkeypatch):
    assert linking.inner_pipeline() is not Compiler
    monkeypatch.setattr(linking, "_Library", object)
    assert linking.inner_pipeline() is Compiler
