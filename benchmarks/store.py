"""A year of the showcase in the store: bytes for each value, and the time to write it and to read it back."""

import argparse
import statistics
import tempfile
import time
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
from sqlalchemy import text

from benchmarks.trial import START, Record, example
from service.core.results import Column, Results
from service.core.rows import Rows
from service.core.times import DAY, SECOND
from service.pipeline.pipeline import Pipeline
from service.simulators.examples import example_named
from service.store.store import Store
from tests.store.postgres import running_cluster

BLOCK = 20_480


def showcase_blocks(plant, days):
    """Two simulated weeks, over and over, through the real pipeline."""
    weeks = Record.of(example_named("showcase").simulate(1), 14 * 1440).rows(plant)
    pipeline, rows = Pipeline(plant), days * 1440
    for start in range(0, rows, BLOCK):
        index = np.arange(start, min(start + BLOCK, rows))
        block = Rows.of(START + index * plant.period, weeks.value[index % len(weeks)])
        yield pipeline.run(block), pipeline.save()


def second_blocks(days):
    columns, random, rows = (Column("acid.k12", "parameter"),), np.random.default_rng(0), days * 86_400
    for start in range(0, rows, 50 * BLOCK):
        index = np.arange(start, min(start + 50 * BLOCK, rows))
        yield Results(columns, START + index * SECOND, random.normal(size=(len(index), 1))), {}


def size_of(store):
    with store.database.reading() as connection:
        if connection.dialect.name == "sqlite":
            return connection.scalar(
                text("SELECT page_count * page_size FROM pragma_page_count, pragma_page_size")
            )
        sizes = "SELECT sum(pg_total_relation_size(oid)) FROM pg_class WHERE relkind = 'r' AND relnamespace ="
        return int(connection.scalar(text(f"{sizes} current_schema()::regnamespace")))


def timed(label, work):
    taken = []
    for _ in range(7):
        started = time.perf_counter()
        work()
        taken.append(1000 * (time.perf_counter() - started))
    print(f"  {label}: median {statistics.median(taken):.0f} ms, worst {max(taken):.0f} ms")


def day_by_sql(store):
    query = text("SELECT time, value FROM points WHERE series = 'acid.k12' AND time_us BETWEEN :a AND :b")
    with store.database.reading() as connection:
        assert len(connection.execute(query, {"a": START + 1, "b": START + DAY}).all()) == 1440


def measure(plant, url, blocks, minutes):
    with Store.open(plant, url) as store:
        values, writing = 0, 0.0
        for results, saved in blocks:
            started = time.perf_counter()
            store.append(results, saved)
            values, writing = values + results.data.size, writing + time.perf_counter() - started
        size = size_of(store)
        print(f"  {values:,} values in {len(results.columns)} columns, written in {writing:.1f} s")
        print(f"  {size / 1e6:.0f} MB, {size / values:.2f} bytes a value")
        timed("one series thinned to 1,000 points", partial(store.history, "acid.k12", points=1000))
        if minutes:
            timed("a page of 10,000 points", partial(store.history, "acid.k12", START + DAY))
            timed("1,000 whole rows exported", partial(store.export, 5000))
            timed("a day of one series by plain SQL", partial(day_by_sql, store))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--days", type=int, default=365)
    parser.add_argument("--seconds", action="store_true", help="also one series with a row each second")
    options = parser.parse_args()
    days = options.days
    with tempfile.TemporaryDirectory() as folder, running_cluster(durable=True) as cluster:
        for name, url in (("SQLite", None), ("PostgreSQL", cluster.url)):
            plant = replace(example("showcase"), path=Path(folder) / "minutes.toml")
            print(f"{name}, {days} days of the showcase")
            measure(plant, url, showcase_blocks(plant, days), minutes=True)
            if not options.seconds:
                continue
            plant = replace(
                example("showcase", changes={"plant.name": "s"}), path=Path(folder) / "seconds.toml"
            )
            print(f"{name}, {days} days of one series at 1 s")
            measure(plant, url, second_blocks(days), minutes=False)


if __name__ == "__main__":
    main()
