"""Follow docs/getting-started.md from top to bottom, changing nothing but the ports."""

import re
import shlex
from contextlib import ExitStack
from itertools import islice

import polars as pl
import pytest
from pytest import approx

from service.core.times import MINUTE
from service.plant.load import load_plant
from service.simulators.examples import EXAMPLES
from service.simulators.starter import HISTORY_SEED
from tests.end_to_end.running import running
from tests.support import ROOT, free_port, softgauge

ENDLESS = ("demo", "serve")


@pytest.mark.slow
def test_a_reader_gets_what_the_page_promises(tmp_path):
    page = (ROOT / "docs" / "getting-started.md").read_text("utf-8")
    ports = {"4840": free_port(), "8000": free_port()}
    page = re.sub(r"\b(4840|8000)\b", lambda port: str(ports[port[0]]), page)
    with ExitStack() as terminals:
        beside = {}
        for language, text in re.findall(r"```(\w+)\n(.*?)```", page, re.DOTALL):
            if language == "toml":
                (tmp_path / "plant.toml").write_text(text, "utf-8")
                continue
            program, *arguments = shlex.split(text)
            assert program == "softgauge"
            if arguments[0] in ENDLESS:
                beside[arguments[0]] = terminals.enter_context(running(tmp_path, *arguments, cwd=tmp_path))
                beside[arguments[0]].says(r"is at \S+://")
            else:
                done = softgauge(*arguments, cwd=tmp_path)
                assert done.returncode == 0, done.stderr

        with beside["serve"].api() as api:

            def once_rebuilt():
                current = api.get("/current").json()
                return current.get("tags", {}).get("ph_b", {}).get("status") == "rebuilt" and current

            current = beside["serve"].until(once_rebuilt)
    others = (current["tags"]["ph_a"]["raw"] + current["tags"]["ph_c"]["raw"]) / 2
    assert current["stages"]["dosing"]["values"]["pH"]["value"] == approx(others, abs=0.2)

    results = pl.read_csv(tmp_path / "results.csv", infer_schema_length=None)
    assert (results["dosing.quality"] == "good").mean() > 0.95
    samples = islice(EXAMPLES["ph-correction"].simulate(HISTORY_SEED), len(results))
    error = (results["dosing.SI"] - pl.Series([sample.truth["dosing.SI"] for sample in samples])).abs()
    assert error.mean() < 0.03 and (error < 2 * results["dosing.SI.sd"]).mean() > 0.9
    assert load_plant(tmp_path / "plant.toml").stages["dosing"].delay.length == approx(15 * MINUTE, rel=0.2)
    assert all(
        (tmp_path / name).exists()
        for name in ("plant.trained.json", "sensors.html", "report.html", "plant.db")
    )
