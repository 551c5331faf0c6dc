"""The running service, as the API and the historian see it."""

from collections.abc import Callable, Mapping

from service.live.status import Health, Latest, Metrics
from service.pipeline.results import Column, Episode, Results
from service.plant.plant import Plant
from service.sources.opcua.link import ServerStatus
from service.store.records import Action, LabSample
from service.store.store import Store


class Service:
    """Methods down to `listen` answer from memory. The others block: call them off the event loop.

    Those raise UserError for bad input, or its kinds NotFound, Conflict and StoreUnavailable.
    """

    plant: Plant
    store: Store
    columns: tuple[Column, ...]
    position: dict[str, int]  # of each column, by name

    def __init__(self, plant: Plant, store: Store) -> None:
        raise NotImplementedError

    async def run(self) -> None:
        """Until cancelled; then it stores what it has. Whoever opened the store closes it."""
        raise NotImplementedError

    def latest(self) -> Latest | None:
        raise NotImplementedError

    def now(self) -> int | None:
        """Plant time."""
        raise NotImplementedError

    def health(self) -> Health:
        raise NotImplementedError

    def metrics(self) -> Metrics:
        raise NotImplementedError

    def servers(self) -> tuple[ServerStatus, ...]:
        raise NotImplementedError

    def out_of_service(self) -> frozenset[str]:
        raise NotImplementedError

    def open_episodes(self) -> tuple[Episode, ...]:
        raise NotImplementedError

    def listen(self, callback: Callable[[Results], None]) -> None:
        """Call back on the event loop with each new block, and with the newest row again when it is revised."""
        raise NotImplementedError

    def add_sample(self, tag: str, time: int, value: float) -> tuple[LabSample, bool]:
        """Record a lab result, and wait a few seconds for it to be applied. True if it is new."""
        raise NotImplementedError

    def withdraw_sample(self, sample: int) -> LabSample:
        raise NotImplementedError

    def samples(
        self, tag: str | None = None, start: int | None = None, end: int | None = None, limit: int = 1000
    ) -> list[LabSample]:
        """Lab results beside the estimates made without them, newest first."""
        raise NotImplementedError

    def set_in_service(self, tag: str, in_service: bool, note: str = "") -> Action:
        """Take a sensor out of service or put it back, from the next row on."""
        raise NotImplementedError

    def calibrate(self, tag: str, time: int | None = None, note: str = "") -> Action:
        """Record a calibration, made now or at an earlier time."""
        raise NotImplementedError

    def actions(self, tag: str | None = None, limit: int = 1000) -> list[Action]:
        """Newest first."""
        raise NotImplementedError

    def what_if(self, stage: str, inputs: Mapping[str, float], steps: int) -> Results:
        raise NotImplementedError
