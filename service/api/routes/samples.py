"""Lab results, and how well the stages foresaw them."""

from dataclasses import replace
from statistics import fmean
from typing import Annotated, Any

from fastapi import APIRouter, Path, Response

from service.api import limits
from service.api.inputs import (
    LARGEST_ID,
    Body,
    ExactRoute,
    Live,
    Number,
    PageSize,
    Range,
    When,
)
from service.api.schemas.base import moment, number
from service.api.schemas.records import Check, Sample, TrackRecord
from service.api.series import cells
from service.core.band import Z95
from service.core.entries import LabSample
from service.core.errors import known
from service.core.times import instant, iso
from service.live.service import Service
from service.plant.plant import Plant

router = APIRouter(tags=["Lab samples"], route_class=ExactRoute)


class NewSample(Body):
    tag: str
    """A tag with lab = true."""
    time: When
    """When it was drawn, not when it was analysed."""
    value: Number
    """In the tag's unit."""


def _checks(service: Service, samples: list[LabSample]) -> dict[int, Check]:
    """By the sample's id. The verdicts of grab samples are among the results of their rows."""
    checks: dict[int, Check] = {}
    for tag in {sample.tag for sample in samples if f"{sample.tag}.check" in service.position}:
        own = [one for one in samples if one.tag == tag and one.withdrawn is None and not one.pending]
        names = [f"{tag}.{field}" for field in ("check", "check_offset", "check_offset.sd")]
        found = service.store.read_at(names, [sample.row for sample in own])
        columns = (cells(found.data[:, at], column.words) for at, column in enumerate(found.columns))
        rows: dict[int, Any] = dict(zip(found.time.tolist(), zip(*columns, strict=True), strict=True))
        for sample in own:
            verdict, offset, sd = rows[sample.row]
            if verdict:
                checks[sample.id] = {"verdict": verdict, "offset": offset, "sd": sd}
    return checks


def _listed(service: Service, samples: list[LabSample]) -> list[Sample]:
    checks = _checks(service, samples)
    return [_sample(service.plant, sample, checks.get(sample.id)) for sample in samples]


def _sample(plant: Plant, sample: LabSample, check: Check | None) -> Sample:
    return {
        "id": sample.id,
        "tag": sample.tag,
        "time": iso(sample.time),
        "value": sample.value,
        "unit": plant.unit_of(sample.tag) if sample.tag in plant.tags else "",
        "source": sample.source,
        "recorded": iso(sample.recorded),
        "withdrawn": moment(sample.withdrawn),
        "pending": sample.pending,
        "estimate": number(sample.estimate),
        "sd": number(sample.sd),
        "check": check,
    }


def _foreseen(
    service: Service, stage: str, tag: str, between: tuple[int | None, int | None]
) -> list[LabSample]:
    """The logbook has the estimates of a tag's first reader. A learned stage keeps its own as well."""
    samples, own = service.samples(tag, *between, limits.PAGE_SIZE), f"{stage}.expected"
    if service.plant.first_reader[tag] == stage or own not in service.position:
        return samples
    found = service.store.read_at([own, f"{own}.sd"], [sample.row for sample in samples])
    expected = dict(zip(found.time.tolist(), found.data.tolist(), strict=True))
    return [
        replace(sample, estimate=number(expected[sample.row][0]), sd=number(expected[sample.row][1]))
        for sample in samples
    ]


def _track_record(samples: list[LabSample], unit: str) -> TrackRecord:
    misses = [
        (sample.estimate - sample.value, sample.sd)
        for sample in samples
        if sample.withdrawn is None and sample.estimate is not None and sample.sd is not None
    ]
    if not misses:
        return {"unit": unit, "samples": 0, "bias": None, "rmse": None, "within_band": None}
    return {
        "unit": unit,
        "samples": len(misses),
        "bias": number(fmean(miss for miss, _ in misses)),
        "rmse": number(fmean(miss * miss for miss, _ in misses) ** 0.5),
        "within_band": fmean(abs(miss) <= Z95 * sd for miss, sd in misses),
    }


@router.post("/samples", status_code=201, responses={200: {"model": Sample, "description": "Known already."}})
def add_sample(service: Live, body: NewSample, response: Response) -> Sample:
    """Enter a lab result. It counts at the time it was drawn, and the rows since then are computed again."""
    sample, new = service.add_sample(body.tag, instant(body.time, service.plant.zone), body.value)
    response.status_code = 201 if new else 200
    return _listed(service, [sample])[0]


@router.get("/samples")
def samples(service: Live, between: Range, tag: str | None = None, limit: PageSize = 1000) -> list[Sample]:
    """Lab results beside what the stage expected without them, newest first."""
    if tag is not None:
        known(tag, service.plant.tags, "tag")
    return _listed(service, service.samples(tag, *between, limit))


@router.delete("/samples/{id}")
def withdraw_sample(service: Live, id: Annotated[int, Path(ge=0, le=LARGEST_ID)]) -> Sample:
    """Take back a mistyped result. It stays in the list, and the rows are computed again without it."""
    return _listed(service, [service.withdraw_sample(id)])[0]


@router.get("/stages/{name:path}/track-record")
def track_record(service: Live, name: str, between: Range) -> dict[str, TrackRecord]:
    """For each of a stage's lab tags, how far its estimates were from the lab's results."""
    plant = service.plant
    sensors = plant.stages[known(name, plant.stages, "stage")].sensors
    return {
        tag: _track_record(_foreseen(service, name, tag, between), plant.unit_of(tag))
        for tag in (sensor.tag for sensor in sensors if plant.tags[sensor.tag].lab)
    }
