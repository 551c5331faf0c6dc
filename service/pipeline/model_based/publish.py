"""Write a filter's output into the result columns, with the errors that no reading reduces."""

import math

from filters.arrays import Floats, Ints
from filters.estimation.problem import FilterOutput, RowFlags
from filters.jit.compiled import inner, kernel, monomorphic
from filters.jit.struct import Records, Struct, new_records
from plant_models.model import Output
from service.pipeline.step import Layout
from service.plant.plant import Plant
from service.plant.stage import ModelStage

IDLE = int(RowFlags.IDLE)


class Estimate(Struct):
    """A column is -1 where there is none."""

    column: int
    sd_column: int
    informed_column: int
    outside_column: int
    low: float
    high: float
    error: float
    relative_error: float
    lapses: bool  # while the process stands still


class Prediction(Struct):
    probe: int
    target: int
    column: int
    sd_column: int
    offset_column: int
    offset_sd_column: int
    gain: float
    shift: float
    limit: float  # of its offset


def estimates_of(stage: ModelStage, layout: Layout) -> Records[Estimate]:
    estimates = new_records(Estimate, len(stage.reported))
    for estimate, quantity in zip(estimates, stage.reported, strict=True):
        name = f"{stage.name}.{quantity.name}"
        estimate.column, estimate.sd_column = layout[name], layout[f"{name}.sd"]
        estimate.informed_column = layout.get(f"{name}.informed", -1)
        estimate.outside_column = layout.get(f"{name}.outside", -1)
        estimate.low, estimate.high = stage.limits.get(quantity.name, (0, 0))
        estimate.error, estimate.relative_error = quantity.error, quantity.relative_error
        estimate.lapses = isinstance(quantity, Output) and not quantity.while_idle
    return estimates


def predictions_of(plant: Plant, stage: ModelStage, layout: Layout) -> Records[Prediction]:
    """For the sensors that no earlier stage reads."""
    own = [
        (r, sensor) for r, sensor in enumerate(stage.sensors) if plant.first_reader[sensor.tag] == stage.name
    ]
    predictions, targets = new_records(Prediction, len(own)), [quantity.name for quantity in stage.reported]
    for each, (r, sensor) in zip(predictions, own, strict=True):
        each.probe, each.target, each.gain, each.shift = (
            r,
            targets.index(sensor.target),
            sensor.gain,
            sensor.shift,
        )
        each.column, each.sd_column, each.offset_column, each.offset_sd_column = (
            layout.get(f"{sensor.tag}.{field}", -1)
            for field in ("predicted", "predicted.sd", "offset", "offset.sd")
        )
        each.limit = sensor.offset.limit if sensor.offset else math.inf
    return predictions


@monomorphic
@kernel
def publish(
    estimates: Records[Estimate],
    predictions: Records[Prediction],
    own: Ints,
    track: FilterOutput,
    reason: Ints,
    qualities: Ints,
    data: Floats,
) -> bool:
    """`own` are the columns of nis, quality and reason. The track's values and sds become the published ones.

    Returns whether any reading was doubted, or any offset was beyond its limit.
    """
    remarkable = False
    for row in range(len(reason)):
        data[row, own[0]], data[row, own[1]], data[row, own[2]] = (
            track.nis[row],
            qualities[reason[row]],
            reason[row],
        )
        parameter = 0
        for i in range(len(estimates)):
            each = estimates[i]
            value = math.nan if each.lapses and track.note[row] & IDLE else track.value[row, i]
            sd = _with_error(track.sd[row, i], each, value)
            data[row, each.column] = track.value[row, i] = value
            data[row, each.sd_column] = track.sd[row, i] = sd
            if each.informed_column >= 0:
                data[row, each.informed_column], parameter = track.informed[row, parameter], parameter + 1
            if each.outside_column >= 0:
                data[row, each.outside_column] = _above(value - each.low, sd) + _above(each.high - value, sd)
        for p in range(len(predictions)):
            sensor = predictions[p]
            r = sensor.probe
            data[row, sensor.column] = (track.predicted[row, r] - sensor.shift) / sensor.gain
            data[row, sensor.sd_column] = track.predicted_sd[row, r] / sensor.gain
            remarkable |= track.doubted[row, r]
            if sensor.offset_column >= 0:  # the model's own error would pass for an offset
                offset = data[row, sensor.offset_column] = track.offset[row, r] / sensor.gain
                sd = _with_error(
                    track.offset_sd[row, r], estimates[sensor.target], track.value[row, sensor.target]
                )
                data[row, sensor.offset_sd_column] = (
                    track.offset_sd[row, r] if math.isnan(sd) else sd
                ) / sensor.gain
                remarkable |= abs(offset) > sensor.limit
    return remarkable


@inner
def _with_error(sd: float, estimate: Estimate, value: float) -> float:
    if estimate.error or estimate.relative_error:
        return math.sqrt(sd**2 + estimate.error**2 + (estimate.relative_error * value) ** 2)
    return math.nan if math.isnan(value) else sd


@inner
def _above(distance: float, sd: float) -> float:
    """The chance that a normal error exceeds the distance."""
    return 0.5 * math.erfc(distance / (math.sqrt(2) * sd))
