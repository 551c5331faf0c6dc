"""The validator: every tag's own checks, then each trained group, then the episodes."""

import numpy as np

from filters.validation.findings import FINDING, Kind, Records, Trust
from service.pipeline.results import Column, Episode
from service.pipeline.saved import Saved
from service.pipeline.validated import Validated
from service.pipeline.validation.ledger import Ledger
from service.pipeline.validation.tag_checks import TagChecks
from service.pipeline.validation.words import Wording, absence
from service.plant.plant import Plant
from service.sources.rows import Rows


class Validator:
    def __init__(self, plant: Plant) -> None:
        self._plant = plant
        self._checks = TagChecks(plant, {})
        self._wording = Wording(plant, {})
        self._ledger = Ledger(plant, self._wording)
        self.columns = tuple(Column(f"{g}.{f}", "indicator") for g in plant.groups for f in ("index", "alarm"))

    def run(self, rows: Rows) -> Validated:
        tags = len(self._plant.tags)
        findings = np.empty((len(rows), tags + len(self._plant.groups)), FINDING)
        self._checks.run(rows, findings)
        news = self._ledger.enter(rows.time, findings) if len(rows) else {}
        extra = np.zeros((len(rows), len(self.columns)))
        for g, group in enumerate(self._plant.groups.values()):
            members = [self._plant.position[tag] for tag in group.tags]
            extra[:, 2 * g] = np.nan
            extra[:, 2 * g + 1] = findings["alarm"][:, members].max(axis=1)
        f = findings[:, :tags]
        return Validated(f["value"].copy(), f["sd"].copy(), f["trust"].astype(np.uint8), f["fault"].copy(), f["index"].copy(), extra, tuple(news.values()))

    def save(self) -> dict[str, Saved]:
        return {"tags": self._checks.save(), "episodes": Saved("1", {}, self._ledger.save())}

    def restore(self, parts: dict[str, Saved]) -> list[str]:
        if "episodes" in parts:
            self._ledger.restore(dict(parts["episodes"].facts))
        return [] if "tags" in parts and self._checks.restore(parts["tags"]) else ["tags"]

    def notes(self) -> dict[str, str]:
        return {}

    def warm_up(self) -> None:
        pass
