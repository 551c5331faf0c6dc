"""The report's charts as plain data, which report.js draws."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from filters.arrays import Floats, Ints
from service.commissioning.report.changes import steepest_changes
from service.commissioning.report.digest import Bins, Digest
from service.core.results import Episode
from service.core.times import to_datetime
from service.plant.plant import Plant

Chart = dict[str, Any]


def numbers(values: Floats) -> list[float | None]:
    return [float(f"{value:.6g}") if np.isfinite(value) else None for value in values.tolist()]


def _trace(name: str, series: Bins, *, band: bool = True, style: str = "line") -> Chart:
    trace = {"name": name, "style": style, "y": numbers(series.mean)}
    return trace | ({"low": numbers(series.low), "high": numbers(series.high)} if band else {})


def _range(series: Sequence[Bins], limits: Sequence[float] = ()) -> list[float] | None:
    """Every mean is in view, but a band that is briefly huge, as at the start, may run off the chart."""
    ends = list(limits)
    for bins in series:
        if (known := np.isfinite(bins.mean) & np.isfinite(bins.low) & np.isfinite(bins.high)).any():
            ends += [bins.mean[known].min(), bins.mean[known].max()]
            ends += [np.percentile(bins.low[known], 3), np.percentile(bins.high[known], 97)]
    margin = 0.06 * (max(ends, default=0) - min(ends, default=0))
    return [float(min(ends) - margin), float(max(ends) + margin)] if margin else None


class Charts:
    def __init__(self, plant: Plant, digest: Digest) -> None:
        self._plant, self._digest, self._series = plant, digest, digest.series

    def local(self, times: Ints | Sequence[int]) -> list[str]:
        moments = (to_datetime(time).astimezone(self._plant.zone).replace(tzinfo=None) for time in times)
        return [moment.isoformat(" ") for moment in moments]

    def shared(self) -> Chart:
        """What many charts use: the time axis, and when each stage was idle or bad."""
        shades = {
            stage: {word: numbers(self._series[f"{stage}.{word}"].mean.round(2)) for word in ("idle", "bad")}
            for stage in self._plant.stages
        }
        return {"time": self.local(self._digest.time), "shades": shades}

    def estimate(self, stage: str, name: str) -> Chart:
        key = f"{stage}.{name}"
        column, series = self._digest.columns[key], self._series[key]
        limits = [limit for limit in self._plant.stages[stage].limits.get(name, ()) if np.isfinite(limit)]
        trace = _trace(key, series)
        if f"{key}.low" in self._series:  # a forecast brings its own interval
            for end in ("low", "high"):
                trace[end] = numbers(
                    np.where(np.isnan(series.mean), np.nan, self._series[f"{key}.{end}"].mean)
                )
        title = f"{column.label} ({key})"
        view = None if f"{key}.low" in self._series else _range([series], limits)
        return {
            "title": title,
            "unit": column.unit,
            "traces": [trace],
            "limits": limits,
            "shade": stage,
            "range": view,
        }

    def side_by_side(self, stages: Sequence[str], name: str) -> Chart:
        """One estimate of stages of one model, with each one's steepest fall, or else rise, pointed out."""
        chart, keys = self.estimate(stages[0], name), [f"{stage}.{name}" for stage in stages]
        chart["title"] = f"{self._digest.columns[keys[0]].label} ({', '.join(keys)})"
        chart["traces"] = [_trace(stage, self._series[key]) for stage, key in zip(stages, keys, strict=True)]
        chart["range"] = _range([self._series[key] for key in keys], chart["limits"])
        chart["marks"] = [
            {
                "x": self.local(self._digest.time[[change.start, change.end]]),
                "y": [change.before, change.after],
                "text": f"{stage} {change.after / change.before - 1:+.0%}".replace("-", "−"),
                "trace": position,
            }
            for position, stage in enumerate(stages)
            for change in steepest_changes(self._series[keys[position]])[:1]
        ]
        return chart

    def prediction(self, stage: str, tag: str) -> Chart:
        predicted, measured = self._series[f"{tag}.predicted"], self._series[f"{tag}.measured"]
        return {
            "title": f"{tag}: measured against predicted",
            "unit": self._plant.unit_of(tag),
            "traces": [
                _trace("predicted", predicted),
                _trace("measured", measured, band=False, style="dots"),
            ],
            "shade": stage,
            "range": _range([predicted, measured]),
        }

    def errors(self, stage: str, tag: str) -> Chart:
        error = _trace(
            "error", self._series[f"{tag}.error"], band=self._digest.rows_a_point > 1, style="dots"
        )
        title = f"{tag}: measured less predicted"
        return {
            "title": title,
            "unit": "sd",
            "traces": [error],
            "limits": [-2, 2],
            "shade": stage,
            "range": [-7, 7],
        }

    def signal(self, tag: str) -> Chart:
        traces = _raw_and_value(self._series, [tag])
        if self._plant.tags[tag].lab:
            traces = [_trace(tag, self._series[f"{tag}.raw"], band=False, style="dots")]
        return {"title": tag, "unit": self._plant.unit_of(tag), "traces": traces}

    def index(self, group: str) -> Chart:
        trace = _trace(f"{group}.index", self._series[f"{group}.index"])
        return {"title": f"{group}: evidence of a fault", "traces": [trace], "limits": [1], "range": [0, 5]}

    def episode(self, title: str, episode: Episode, tags: Sequence[str], last: int) -> Chart:
        end = episode.end or last
        margin = max((end - episode.start) // 2, 30 * self._plant.period)
        time, series = self._digest.excerpt(tags, episode.start - margin, end + margin, 500)
        traces, raw, fault = (
            _raw_and_value(series, tags),
            *(series[f"{tags[0]}.{f}"].mean for f in ("raw", "fault")),
        )
        if len(traces) == 1 and episode.kind in ("bias", "drift", "balance") and np.nan_to_num(fault).any():
            expected = np.where(
                (fault * raw != 0) & (time >= episode.start) & (time <= end), raw - fault, np.nan
            )
            traces.append({"name": "expected from the others", "style": "line", "y": numbers(expected)})
        return {
            "title": title,
            "unit": self._plant.unit_of(tags[0]),
            "time": self.local(time),
            "traces": traces,
            "span": self.local([episode.start, end]),
        }


def _raw_and_value(series: dict[str, Bins], tags: Sequence[str]) -> list[Chart]:
    traces = []
    for tag in tags:
        raw, value, prefix = series[f"{tag}.raw"], series[f"{tag}.value"], f"{tag} " * (len(tags) > 1)
        traces.append(_trace(f"{prefix}raw", raw))
        if (differs := np.isfinite(value.mean) & (value.mean != raw.mean)).any():
            y = numbers(np.where(differs, value.mean, np.nan))
            traces.append({"name": f"{prefix}validated or rebuilt", "style": "line", "y": y})
    return traces
