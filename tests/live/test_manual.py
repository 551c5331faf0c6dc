"""What the manual tells people to type against the database."""

import re
import shutil
import sqlite3
import subprocess
from contextlib import closing

from sqlalchemy import text

from tests.live.rig import assert_stored, at, running, unbroken
from tests.store.postgres import programs
from tests.support import ROOT


def command_in_manual(program):
    return re.search(rf"(?m)^    {program} (.*)$", (ROOT / "docs" / "operating.md").read_text("utf-8"))[1]


def run_postgres_tool(program, store, url, folder):
    arguments = command_in_manual(program).replace("north_works", store.database.address.schema)
    subprocess.run(
        [programs() / program, *arguments.replace("softgauge", url).split()], cwd=folder, check=True
    )


async def test_the_queries_give_rows(plant, url):
    queries = re.findall(r"```sql\n(.*?)```", (ROOT / "docs" / "storage.md").read_text("utf-8"), re.DOTALL)
    async with running(plant, url) as rig:
        await rig.feed(0, 30, [(at(5), 210.0)])
        with rig.store.database.reading() as connection:
            trend, qualities, labs = (connection.execute(text(query)).all() for query in queries)
    assert [row.value for row in trend] == unbroken(plant, 30, [(at(5), 210.0)])["basin.X"].tolist()
    assert sum(row.periods for row in qualities) == 30
    assert [(row.tag, row.samples) for row in labs] == [("biomass_lab", 1)]


async def test_a_backup_taken_while_it_runs_is_one_to_go_on_from(plant, url, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    async with running(plant, url) as rig:
        await rig.feed(0, 300)
        if url:
            run_postgres_tool("pg_dump", rig.store, url, tmp_path)
        else:
            with closing(sqlite3.connect("plant.db")) as connection:
                connection.execute(command_in_manual("sqlite3").split('"')[1])
        await rig.feed(300, 320)
    if url:
        run_postgres_tool("pg_restore", rig.store, url, tmp_path)
    else:
        shutil.copy("backup.db", "plant.db")
    async with running(plant, url) as rig:
        assert rig.link.resume_from == at(299)
        await rig.feed(300, 600)
        assert_stored(rig.store, unbroken(plant, 600))
