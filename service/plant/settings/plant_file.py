"""The tables of the plant file, as written. `load.py` checks them against each other."""

from typing import Annotated, Literal, Self
from zoneinfo import ZoneInfo, available_timezones

from pydantic import BeforeValidator, Field, StringConstraints, field_validator, model_validator

from service.core.errors import suggest
from service.core.times import DAY, HOUR, SECOND
from service.plant.settings.api import ApiSettings
from service.plant.settings.fields import Duration, Positive, Section
from service.plant.settings.files import FileSettings
from service.plant.settings.group import GroupSettings
from service.plant.settings.historian import HistorianSettings
from service.plant.settings.opcua import OpcuaSettings
from service.plant.settings.store import StoreSettings

FilterName = Literal["ekf", "ukf", "ehf", "sdf", "sdhf", "particle"]
LEARNED = "learned"
_ONLY_LEARNED = ("target", "ahead", "memory")


def _amount(given: object) -> object:
    if isinstance(given, bool) or not isinstance(given, int | float | str):
        raise ValueError(
            f'{given!r} is not an amount; write a number, or one with its unit, such as "500 m3"'
        )
    return given


def _interval(given: object) -> object:
    match given:
        case [int() | float() as low, int() | float() as high] if low < high:
            return given
    raise ValueError(f"{given!r} is not a range; write the lower number first, such as [4, 11]")


Amount = Annotated[float | str, BeforeValidator(_amount)]
Interval = Annotated[tuple[float, float], BeforeValidator(_interval)]
Names = Annotated[
    tuple[str, ...], BeforeValidator(lambda given: [given] if isinstance(given, str) else given)
]
Indices = Annotated[
    tuple[Annotated[int, Field(ge=0, strict=True)], ...],
    BeforeValidator(lambda given: given if isinstance(given, list | tuple) else [given]),
    Field(min_length=1),
]


class PlantSettings(Section):
    name: str = Field(default="plant", min_length=1)
    period: Duration
    timezone: str = "UTC"
    running: Names = ()  # conditions such as "flow > 10"; while one fails, the plant is idle

    @field_validator("period")
    @classmethod
    def _long_enough(cls, period: int) -> int:
        if period < SECOND // 100:
            raise ValueError('it is too short; write at least "10 ms"')
        return period

    @field_validator("timezone")
    @classmethod
    def _known_zone(cls, name: str) -> str:
        try:
            ZoneInfo(name)
        except (KeyError, ValueError, OSError):
            raise ValueError(
                f'unknown time zone "{name}"; {suggest(name, sorted(available_timezones()))}'
            ) from None
        return name


class OffsetSettings(Section):
    """A sensor's offset as a state of the filter, in the tag's unit. Defaults follow from the sensor's sd."""

    sd: Positive | None = None  # before any data, and after a calibration
    drift: Positive | None = None  # sd gained in one day
    limit: Positive | None = None  # beyond it, a fault episode asks for a calibration


class TagSettings(Section):
    node: Annotated[str, StringConstraints(strip_whitespace=False)] | None = None  # it may end in a space
    server: str | None = None  # one of [servers]; by default [opcua]
    column: str | None = None
    element: Indices | None = None  # of a node that holds an array
    bit: int | None = Field(default=None, ge=0, le=63, strict=True)  # of a node that holds a word
    words: dict[str, float] = Field(default_factory=dict)  # its states as text, beside [files] words
    where: dict[str, str | int] = Field(default_factory=dict)  # its rows of a long file, by column
    sheet: str | None = None
    label: str | None = None
    unit: str | None = None
    sd: Positive | None = None
    relative_sd: Positive | None = None
    range: Interval | None = None
    max_rate: Positive | None = None  # largest real change in one period
    max_age: Duration | None = None
    sampled: bool = False
    lab: bool = False
    actuator: bool = False
    offset: OffsetSettings | None = None
    checks: str | None = None  # the sensor that this lab tag's grab samples check
    average: bool = False  # a row holds the mean over the period that ends at its time
    deadband: Positive | None = None  # it is reported only after moving so far
    lag: Duration | None = None  # the time constant of the sensor's response
    correlation_time: Duration | None = None  # how long its noise lasts
    formula: str | None = None

    @property
    def silence(self) -> int:
        """For how long it may go without a new value; 0 if it is continuous."""
        return (self.max_age or (3 * DAY if self.lab else 6 * HOUR)) if self.lab or self.sampled else 0

    @field_validator("offset", mode="before")
    @classmethod
    def _switch(cls, given: object) -> object:
        return ({} if given else None) if isinstance(given, bool) else given

    @model_validator(mode="after")
    def _lab_is_the_reference(self) -> Self:
        if self.lab and self.offset:
            raise ValueError("a lab value is what offsets are judged against; remove offset or lab")
        return self

    @model_validator(mode="after")
    def _calculated_or_read(self) -> Self:
        own = {"formula", "label", "unit", "sd", "relative_sd", "range", "actuator", "offset", "average"}
        own |= {"lag", "correlation_time", "lab", "sampled", "max_age"}
        if self.formula is not None and (others := sorted(self.model_fields_set - own)):
            raise ValueError(f"a calculated tag is not read; move {others[0]} to a tag of its formula")
        if self.average and (self.lab or self.sampled):
            raise ValueError("a sample is not a mean over a period; remove average")
        return self


class StageSettings(Section):
    model: str
    filter: FilterName = "ukf"
    label: str | None = None
    inputs: dict[str, str] = Field(default_factory=dict)
    sensors: dict[str, Names] = Field(default_factory=dict)
    parameters: dict[str, Amount] = Field(default_factory=dict)
    estimate: Names = ()
    initial: dict[str, Amount] = Field(default_factory=dict)
    initial_sd: dict[str, Amount] = Field(default_factory=dict)
    process_noise: dict[str, Annotated[float, Field(ge=0, strict=True)]] = Field(default_factory=dict)
    limits: dict[str, Interval] = Field(default_factory=dict)
    running: Names | None = None
    tanks: int = Field(default=1, ge=1, le=12)
    particles: int = Field(default=1000, ge=50, le=100_000)
    seed: int = Field(default=0, ge=0, lt=2**63)
    gate: bool = True
    caution_time: Duration | None = Field(default=None, gt=0)
    known: Names = ()  # what would be doubted by default, and is exact in this plant
    learning: Names = ()  # conditions, as for `running`; while one fails, the parameters hold
    delay: str | None = None  # a duration, or a pipe's volume
    target: str | None = None
    ahead: Duration | None = Field(default=None, gt=0)
    memory: Duration | None = Field(default=None, gt=0)

    @model_validator(mode="before")
    @classmethod
    def _keys_of_its_kind(cls, given: object) -> object:
        """A learned stage's inputs have no names but their own."""
        if not isinstance(given, dict):
            return given
        if given.get("model") != LEARNED:
            if others := [key for key in given if key in _ONLY_LEARNED]:
                raise ValueError(f'{others[0]} belongs to model = "{LEARNED}"; remove it')
            return given
        own = {"model", "label", "inputs", "limits", "running", "learning", *_ONLY_LEARNED}
        if others := [key for key in given if key in cls.model_fields and key not in own]:
            raise ValueError(f"a learned stage has no {others[0]}; remove it")
        inputs = given.get("inputs", [])
        inputs = [inputs] if isinstance(inputs, str) else inputs
        if not isinstance(inputs, list) or not all(isinstance(source, str) for source in inputs):
            raise ValueError('a learned stage takes a list; write inputs = ["TAG", "STAGE.RESULT"]')
        return {**given, "inputs": {source.strip(): source for source in inputs}}


class PlantFile(Section):
    plant: PlantSettings
    opcua: OpcuaSettings | None = None
    servers: dict[str, OpcuaSettings] = Field(default_factory=dict)
    files: FileSettings = FileSettings()
    tags: dict[str, TagSettings]
    groups: dict[str, GroupSettings] = Field(default_factory=dict)
    stages: dict[str, StageSettings] = Field(default_factory=dict)
    store: StoreSettings = StoreSettings()
    api: ApiSettings = ApiSettings()
    historian: HistorianSettings | None = None
