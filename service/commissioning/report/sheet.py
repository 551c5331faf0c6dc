"""What the report's sections share: the charts placed so far, and the one form of its dates."""

import re
from collections.abc import Iterable
from datetime import datetime

from service.commissioning.report.charts import Chart, Charts
from service.commissioning.report.digest import Digest
from service.commissioning.report.markup import Html, element
from service.core.times import DAY, from_datetime, to_datetime
from service.plant.plant import Plant


def when(plant: Plant, time: int) -> str:
    """In the plant's zone. A daily row keeps its date in summer too."""
    if plant.period >= DAY:
        return f"{to_datetime(time + DAY // 2).astimezone(plant.zone):%Y-%m-%d}"
    return f"{to_datetime(time).astimezone(plant.zone):%Y-%m-%d %H:%M}"


def with_local_times(plant: Plant, text: str) -> str:
    """For a text that was written for the terminal, in UTC."""
    stamp = r"\d{4}-\d\d-\d\dT[\d:.]+Z"
    return re.sub(stamp, lambda found: when(plant, from_datetime(datetime.fromisoformat(found[0]))), text)


class Sheet:
    def __init__(self, plant: Plant, digest: Digest) -> None:
        self.plant, self.digest, self.charts = plant, digest, Charts(plant, digest)
        self.drawn: list[Chart] = []

    def figures(self, charts: Iterable[Chart], size: str = "small") -> Html:
        figures = []
        for chart in charts:
            place = element("div", class_="chart", id=f"chart-{len(self.drawn)}")
            figures.append(element("figure", element("figcaption", chart["title"]), place))
            self.drawn.append(chart)
        return element("div", *figures, class_=f"figures {size}")
