"""Follow docs/learned.md from the export to a lab result entered live, changing nothing but the ports."""

import json
import re
import shlex
from contextlib import ExitStack
from datetime import date, timedelta

import polars as pl
import pytest

from tests.end_to_end.running import running
from tests.support import ROOT, free_port, softgauge


@pytest.mark.slow
def test_a_reader_gets_a_live_learned_sensor(tmp_path):
    page = (ROOT / "docs" / "learned.md").read_text("utf-8").partition("\n## An analyser")[0]
    ports = {"4840": free_port(), "8000": free_port()}
    page = re.sub(r"\b(4840|8000)\b", lambda port: str(ports[port[0]]), page)
    page = page.replace("DATE\n", f"{date.today() - timedelta(30)}\n")  # noqa: DTZ011
    said, beside = [], {}
    with ExitStack() as terminals:
        for language, text in re.findall(r"(?ms)^```(\w+)\n(.*?)^```", page):
            if language == "toml":
                (tmp_path / "plant.toml").write_text(text, "utf-8")
            elif language == "sh":
                for _, *arguments in map(shlex.split, text.splitlines()):
                    if arguments[0] in ("demo", "serve"):
                        beside[arguments[0]] = terminals.enter_context(
                            running(tmp_path, *arguments, cwd=tmp_path)
                        )
                        beside[arguments[0]].says(r"is at \S+://")
                    else:
                        done = softgauge(*arguments, cwd=tmp_path)
                        assert done.returncode == 0 and "warning" not in done.stdout, (
                            done.stdout + done.stderr
                        )
                        said.append(done.stdout)
            elif language == "json":
                sample = json.loads(text)

        with beside["serve"].api() as api:

            def once_running():
                stage = api.get("/current").json().get("stages", {}).get("effluent", {})
                return stage.get("quality") == "good" and stage

            stage = beside["serve"].until(once_running)
            estimate = stage["values"]["estimate"]
            assert 20 < estimate["value"] < 200 and "effect.flow" in stage["indicators"]
            api.post(
                "/samples", json=sample | {"time": stage["time"], "value": estimate["value"]}
            ).raise_for_status()
            beside["serve"].until(lambda: api.get("/current").json()["revision"])

    assert "effluent: consistent" in "".join(said)
    assert (pl.read_csv(tmp_path / "results.csv")["effluent.quality"] == "good").mean() > 0.9
