"""A learned stage in `replay`'s verdict, and in the report in a browser."""

import re

import numpy as np
import pytest

from service.commissioning.replay import Destinations, replay
from service.core.times import HOUR
from service.sources.files.history import History
from tests.commissioning.test_report import curves, open_report
from tests.learned.rig import EVERY, SPLIT, frame_of, plant_of, record, rms

__all__ = ["open_report"]


def export(folder, columns, stop):
    frame_of(columns, stop).write_parquet(folder / "history.parquet")
    return folder / "history.parquet"


def said_of(plant, path, delay=0):
    to = Destinations(report=path.with_name("report.html"))
    return "\n".join(replay(plant, History(plant, [path]), to, lab_delay=delay))


def test_the_verdict_counts_only_what_training_did_not_see(tmp_path, trained):
    columns = record()
    said = said_of(trained, export(tmp_path, columns, SPLIT))
    assert "effluent: unchecked" in said and "add --lab-delay" in said

    said = said_of(trained, export(tmp_path, columns, SPLIT + 40 * EVERY), 8 * HOUR)
    assert "effluent: consistent: on 40 results" in said
    results = columns["cod_lab"][SPLIT - 2 * EVERY : SPLIT + 40 * EVERY : EVERY]
    held = float(re.search(r"last result held: ([\d.]+)", said)[1])
    assert held == pytest.approx(
        rms(results[2:] - results[:-2]), rel=0.005
    )  # the one before is still at the lab


def test_a_report_on_an_untrained_stage_says_what_to_run(tmp_path):
    assert "softgauge train" in said_of(plant_of(tmp_path), export(tmp_path, record(), 100))
    assert "not trained" in (tmp_path / "report.html").read_text("utf-8")


@pytest.mark.slow
def test_the_report_in_a_browser(tmp_path, analysed, open_report):
    columns = record()
    page = open_report(analysed, export(tmp_path, columns, 3000))
    section = page.locator("#stage-effluent")
    drawn = curves(section, "(effluent.estimate)")
    assert drawn["cod_lab"][np.isfinite(drawn["cod_lab"])] == pytest.approx(
        columns["cod_lab"][:3000:EVERY], rel=1e-4
    )
    assert np.nanstd(drawn["cod_lab"] - drawn["effluent.estimate"]) < 5
    marked = section.locator(".chart").first.evaluate("chart => chart.layout.shapes.at(-1)")
    assert (marked["x0"], marked["x1"]) == ("2023-12-09 00:00:00", "2023-12-24 14:45:00")
    record_table, inputs_table = section.locator("table").all_inner_texts()
    assert "Outside training\t68\t" in record_table and "Seen by training" in record_table
    assert inputs_table.splitlines()[1].startswith("flow\t")
    assert "Last value held" in page.inner_text("#stage-soon")
