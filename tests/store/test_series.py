"""What goes in comes out, on both databases."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sqlalchemy import event, func, select, text

from service.core.errors import NotFound, UserError
from service.core.results import Column, Results
from service.store import schema, segmenting
from service.store.store import Store
from service.store.writing import Batch
from tests.store.made_up import COLUMNS, NAMES, at, episode, exported, fill, part, results, revise


def count(store, table):
    with store.database.reading() as connection:
        return connection.scalar(select(func.count()).select_from(table))


def by_sql(store, series, view="points"):
    query = text(f"SELECT time_us, value, word FROM {view} WHERE series = :series ORDER BY time_us, revision")
    with store.database.reading() as connection:
        rows = connection.execute(query, {"series": series}).all()
    return [row[0] for row in rows], np.array([row[1] for row in rows], float), [row[2] for row in rows]


def test_an_empty_store_has_nothing(store):
    assert (store.span(), store.saved(), store.episodes(), store.export().blocks) == (None, {}, [], ())
    with pytest.raises(NotFound):
        store.history("tank.level")


def test_reading_a_growing_history_makes_few_statements_for_the_driver_to_keep(store):
    whole, statements = results(40 * 300), set()
    fill(store, whole, (300,))
    with store.database.reading() as connection:
        event.listen(connection.engine, "before_cursor_execute", lambda *call: statements.add(call[2]))
    for rows in range(300, len(whole) + 1, 300):
        assert_array_equal(store.read(NAMES, end=at(rows - 1)).data, whole.data[:rows])
    assert len(statements) < 15


@pytest.mark.parametrize("sizes", [(2500,), (100,), (1, 7, 600, 90)])
def test_every_bit_comes_back_whatever_the_blocks(store, plant, sizes):
    whole = results(2500)
    fill(store, whole, sizes)
    back = store.read(NAMES)
    assert back.columns == COLUMNS
    assert_array_equal(back.time, whole.time)
    assert_array_equal(back.data, whole.data)
    assert store.saved() == {"rows": b"2500"}
    assert store.span() == (at(0), at(2499))
    assert count(store, schema.recent) < 1024 and count(store, schema.segments) >= 2

    assert_array_equal(store.read(NAMES, at(1000) + 1, at(2400), limit=1100).data, whole.data[1001:2101])
    assert_array_equal(
        store.read(NAMES, end=at(2400), limit=1100, newest_first=True).data, whole.data[2400:1300:-1]
    )
    (rows,) = store.rows(plant, at(5))
    assert_array_equal(rows.value[:, 0], whole["flow.raw"][5:])
    assert_array_equal(rows.flags[:, 0], whole["flow.flags"][5:])

    out = exported(store)
    assert [row[0] for row in out] == list(range(1, 2501))
    assert_array_equal([row[3] for row in out], whole.data)


def test_uneven_times_are_kept(store):
    whole = results(900)
    whole = replace(whole, time=at(np.cumsum(np.random.default_rng(1).choice([1] * 30 + [2, 999], 900))))
    fill(store, whole, (400, 50))
    back = store.read(NAMES)
    assert_array_equal(back.time, whole.time)
    assert_array_equal(back.data, whole.data)


def test_plain_sql_reads_the_same_numbers(store):
    whole = results(700)
    whole.data[[1, 2, 3, 4, 651, 652, 653, 654], 0] = [0.0, 5e-324, -1.7e308, 1e-310] * 2
    whole.data[[9, 660], 2] = np.nan
    fill(store, whole, (600, 100))
    for name in NAMES:
        time, value, _ = by_sql(store, name)
        assert_array_equal(time, whole.time)
        assert_array_equal(value, whole[name])
    words = [None if np.isnan(code) else COLUMNS[2].words[int(code)] for code in whole["tank.quality"]]
    assert by_sql(store, "tank.quality")[2] == words
    with store.database.reading() as connection:
        assert "2023-11-14" in str(connection.scalar(text("SELECT min(time) FROM points")))


def test_pages_join_up(store):
    whole = results(1500)
    fill(store, whole, (1200, 100))
    pages = [store.history("tank.level", limit=500)]
    while pages[-1].next:
        pages.append(store.history("tank.level", pages[-1].next, limit=500))
    assert len(pages) == 3
    for field, name in (("value", "tank.level"), ("sd", "tank.level.sd"), ("quality", "tank.quality")):
        assert_array_equal(np.concatenate([getattr(page, field) for page in pages]), whole[name])
    with pytest.raises(NotFound, match=r'did you mean "tank\.level"'):
        store.history("tank.levl")


@pytest.mark.parametrize("points", [2, 5, 12, 1000])
def test_thinning_keeps_each_slots_extremes(store, points):
    whole = results(30_000)
    whole.data[9000:19_000, 0] = np.nan
    fill(store, whole, (29_900, 100))
    spike = replace(part(whole, 22_000, 22_100), data=whole.data[22_000:22_100].copy())
    spike.data[50, 0] = whole.data[22_050, 0] = 1e4
    revise(store, spike, (0,))

    thinned = store.history("tank.level", at(10), points=points)
    time, value = whole.time[10:], whole.data[10:, 0]
    assert len(thinned.time) <= points and thinned.next is None
    assert_array_equal(thinned.value, value[time.searchsorted(thinned.time)])
    assert_array_equal(thinned.sd, whole.data[10:, 1][time.searchsorted(thinned.time)])
    slots = max(1, (points - 2) // 2)
    slot = (time - time[0]) // ((time[-1] - time[0]) // slots + 1)
    for index in range(slots):
        inside = value[slot == index]
        if np.isnan(inside).all():
            assert np.isin(time[slot == index], thinned.time).any()
        else:
            assert {np.nanmin(inside), np.nanmax(inside)} <= set(thinned.value)
    assert np.nanmax(store.history("tank.level", points=points, revision=0).value) < 1e4


def test_a_revision_replaces_and_the_earlier_values_remain(store):
    whole, other = results(1400), results(1400, seed=1)
    fill(store, part(whole, 0, 1300), (1200, 100))
    first = revise(store, part(other, 1100, 1300), (0, 1))
    store.writer.publish(first)  # as after a commit whose answer was lost
    fill(store, part(whole, 1300, 1400), (50,))
    revise(store, part(results(1400, seed=2), 1250, 1400), (0,))
    store.writer.stage(3, part(other, 0, 500), (0,))  # never published

    at_first = whole.data.copy()
    at_first[1100:1300, :2] = other.data[1100:1300, :2]
    now = at_first.copy()
    now[1250:, 0] = results(1400, seed=2).data[1250:, 0]
    assert_array_equal(store.read(NAMES, revision=0).data, whole.data)
    assert_array_equal(store.read(NAMES, revision=1).data, at_first)
    assert_array_equal(store.read(NAMES).data, now)
    assert_array_equal(by_sql(store, "tank.level")[1], now[:, 0])
    assert len(by_sql(store, "tank.level", "all_points")[1]) == 1750
    assert [revision.id for revision in store.revisions()] == [2, 1]

    out = exported(store, limit=130)
    assert [row[0] for row in out] == list(range(1, 1751))
    assert [row[1] for row in out] == [0] * 1300 + [1] * 200 + [0] * 100 + [2] * 150
    assert_array_equal([row[3] for row in out[:1300]], whole.data[:1300])
    assert_array_equal(list({row[2]: row[3] for row in out}.values()), now)


def test_a_cursor_from_elsewhere_is_refused(store):
    fill(store, results(10), (10,))
    assert (store.export(10).next, store.export(10).more) == (10, False)
    with pytest.raises(UserError, match="start again from 0"):
        store.export(11)


def test_rows_stay_whole_at_every_step_of_sealing_even_if_it_is_abandoned(store):
    whole = results(1100)
    store.writer.commit([Batch(part(whole, start, start + 100), {}) for start in range(0, 1100, 100)])
    for steps in (1, 2, 3, None):
        for step, _ in enumerate(segmenting.seal(store.database), 1):
            assert_array_equal(store.read(NAMES).data, whole.data)
            if step == steps:
                break
    assert [count(store, table) for table in (schema.recent, schema.segments, schema.chunks)] == [76, 1, 6]
    assert_array_equal([row[3] for row in exported(store)], whole.data)


def test_a_commit_made_twice_counts_once_and_a_failed_one_not_at_all(store):
    whole = results(20)
    for _ in range(2):
        store.append(part(whole, 0, 10), {"rows": b"10"})
    with pytest.raises(TypeError):
        store.append(part(whole, 10, 20, (episode("a", 12),)), {"rows": None})
    assert (len(exported(store)), store.saved(), store.episodes()) == (10, {"rows": b"10"}, [])


def test_words_units_and_columns_outlast_the_plant_file(make_plant, url):
    def block(row, words, code, unit, value, *more):
        columns = (
            Column("tank.reason", "indicator", words=words),
            Column("flow.raw", "reading", unit),
            Column("flow.fault", "reading", unit),
            *more,
        )
        return Results(columns, np.array([at(row)]), np.array([[code, value, 1.0, *[7.0] * len(more)]]))

    with Store.open(make_plant(), url) as store:
        store.append(block(0, ("", "no flow"), 1, "degC", 20.0, Column("old.x", "state")), {})
    with Store.open(make_plant(), url) as store:
        store.append(block(1, ("", "no pH", "no flow"), 1, "K", 300.0), {})
        store.append(block(2, ("", "no pH", "no flow"), 2, "K", 301.0), {})
        reasons = store.history("tank.reason")
        said = ["no flow", "no pH", "no flow"]
        assert [reasons.column.words[int(code)] for code in reasons.value] == said
        assert by_sql(store, "tank.reason")[2] == said
        assert_allclose(store.read(["flow.raw", "flow.fault"]).data, [[293.15, 1], [300, 1], [301, 1]])
        assert_array_equal(store.history("old.x").value, [7, np.nan, np.nan])
        oldest = store.export().blocks[0].results
        assert (oldest.columns[1].unit, oldest.data[0, 1]) == ("degC", 20)
        assert (store.export().next, store.export().more) == (1, True)  # a page has one unit for each name

        store.append(block(3, ("",), 0, "bar", 2.0), {})
        assert_array_equal(store.history("flow.raw").value, [np.nan, np.nan, np.nan, 2])


def test_episodes_stand_as_last_reported(store):
    whole = results(30)
    store.append(part(whole, 0, 10, (episode("a", 2), episode("b", 5, sensors=("Flow", "flow_2")))), {})
    store.append(part(whole, 10, 20, (episode("a", 2, 12),)), {})
    assert [one.key for one in store.episodes()] == ["b", "a"]
    assert store.episodes(sensor="flow") == store.episodes(end=at(3)) == [episode("a", 2, 12)]
    assert (
        [one.key for one in store.episodes(at(13))]
        == [one.key for one in store.episodes(only_open=True)]
        == ["b"]
    )
    assert [one.key for one in store.episodes(limit=1, offset=1)] == ["a"]


def test_retention_drops_the_old_and_keeps_the_cursors(make_plant, url):
    whole = results(5000)
    with Store.open(make_plant(store='retention = "1 day"'), url) as store:
        fill(store, part(whole, 0, 2000), (500,))
        revise(store, part(whole, 1900, 2000), (0,))
        fill(store, part(whole, 2000, 5000), (500,))
        assert store.span() == (at(3500), at(4999))
        assert_array_equal(store.read(NAMES).data, whole.data[3500:])
        assert [row[0] for row in exported(store)] == list(range(3601, 5101))
        assert count(store, schema.chunks) == 3 * len(COLUMNS)


def test_retention_never_uncovers_a_value_that_was_revised(make_plant, url):
    whole, other = results(2400), results(2400, seed=1)
    with Store.open(make_plant(store='retention = "1 day"'), url) as store:
        fill(store, part(whole, 0, 1000), (1000,))
        revise(store, part(other, 100, 200), (0,))
        fill(store, part(whole, 1000, 2400), (700,))
        assert_array_equal(store.history("tank.level", at(100), at(199)).value, other["tank.level"][100:200])


def test_a_clock_set_years_ahead_deletes_nothing(make_plant, url):
    whole = results(1000)
    whole.time[900:] += at(10**7) - at(0)
    with Store.open(make_plant(store='retention = "1 day"'), url) as store:
        fill(store, whole, (300,))
        assert store.span()[0] == at(0)
