"""One short pass through every library. `.ci/lowest` runs it on the lowest versions that are allowed."""

import polars as pl
import pytest

from tests.end_to_end.running import exported, running
from tests.support import softgauge

pytestmark = pytest.mark.slow


def succeeds(folder, *arguments):
    done = softgauge(*arguments, cwd=folder)
    assert done.returncode == 0, done.stderr
    return done.stdout


def test_from_an_export_to_a_report(tmp_path):
    succeeds(tmp_path, "init", "desalination", ".")
    pl.read_csv(tmp_path / "history.csv").write_excel(tmp_path / "history.xlsx")
    succeeds(tmp_path, "draft", "history.xlsx", "--out", "drafted.toml", "--report", "drafted.html")
    assert "is in order" in succeeds(tmp_path, "check", "drafted.toml")
    succeeds(tmp_path, "tune", "plant.toml", "history.csv", "--write")
    outputs = ("--out", "results.parquet", "--report", "report.html", "--store")
    succeeds(tmp_path, "replay", "plant.toml", "history.csv", *outputs)
    assert pl.read_parquet(tmp_path / "results.parquet")["train.R"][0] == pytest.approx(3.5e11, rel=0.1)
    assert "train.R" in (tmp_path / "report.html").read_text("utf-8")


def test_the_service_reads_stores_and_serves(tmp_path):
    with running(tmp_path, "demo", "desalination", "--port", 0) as demo, demo.api() as api:
        demo.until(lambda: api.get("/history", params={"series": "train.R"}).json().get("points"))
        assert api.get("/current").json()["stages"]["train"]["values"]["R"]["value"] > 3e11
        assert len(exported(api))
        for path in ("/", "/metrics", "/healthz", "/docs", "/openapi.json"):
            assert api.get(str(api.base_url.join(path))).status_code == 200, path
