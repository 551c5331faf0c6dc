"""The first schema."""

import math

import sqlalchemy as sa
from alembic import op
from sqlalchemy import BigInteger, Boolean, Double, Integer, LargeBinary, Text

revision = "0001"
down_revision = None

_Key = BigInteger().with_variant(Integer, "sqlite")


def upgrade() -> None:
    _results()
    _states()
    _records()
    _decoding_tables()
    postgres = op.get_bind().dialect.name == "postgresql"
    _views(postgres)
    if postgres:  # Floats barely compress, and an uncompressed value can be read in part.
        for table in ("recent", "chunks", "state", "checkpoints"):
            op.execute(f"ALTER TABLE {table} ALTER COLUMN data SET STORAGE EXTERNAL")


def _needed(name: str, kind: type[sa.types.TypeEngine]) -> sa.Column:  # type: ignore[type-arg]
    return sa.Column(name, kind, nullable=False)


def _results() -> None:
    op.create_table(
        "head",
        sa.Column("id", Integer, primary_key=True, autoincrement=False),
        sa.Column("plant", Text),
        sa.Column("writer", Text),
        _needed("last_cursor", BigInteger),
        sa.Column("last_time", BigInteger),
        _needed("last_revision", Integer),
        _needed("series_version", Integer),
    )
    op.execute("INSERT INTO head (id, last_cursor, last_revision, series_version) VALUES (1, 0, 0, 0)")
    op.create_table(
        "series",
        sa.Column("id", Integer, primary_key=True, autoincrement=False),
        *(_needed(name, Text) for name in ("name", "unit", "kind", "label")),
        *(sa.Column(name, Text) for name in ("words", "sd", "quality")),
        _needed("in_use", Boolean),
        sa.UniqueConstraint("name", "unit", name="series_name_unit"),
    )
    op.create_table(
        "layouts",
        sa.Column("layout", BigInteger, primary_key=True),
        sa.Column("series", Integer, primary_key=True),
        _needed("place", Integer),
        sqlite_with_rowid=False,
    )
    op.create_table(
        "recent",
        sa.Column("cursor", _Key, primary_key=True, autoincrement=False),
        _needed("time", BigInteger),
        _needed("layout", BigInteger),
        _needed("data", LargeBinary),
    )
    op.create_table(
        "segments",
        sa.Column("id", _Key, primary_key=True),
        _needed("layout", BigInteger),
        _needed("revision", Integer),
        sa.Column("first_cursor", BigInteger),
        *(_needed(name, BigInteger) for name in ("first_time", "last_time", "step")),
        _needed("length", Integer),
    )
    op.create_index("segments_by_time", "segments", ["last_time"])
    op.create_index("segments_by_cursor", "segments", ["first_cursor"])
    op.create_table(
        "chunks",
        sa.Column("segment", BigInteger, primary_key=True),
        sa.Column("series", Integer, primary_key=True),
        sa.Column("low", Double),
        sa.Column("high", Double),
        _needed("width", Integer),
        sa.Column("data", LargeBinary),
    )
    op.create_table(
        "revisions",
        sa.Column("id", Integer, primary_key=True, autoincrement=False),
        *(_needed(name, BigInteger) for name in ("recorded", "first_time", "last_time")),
        _needed("reason", Text),
    )


def _states() -> None:
    op.create_table(
        "state",
        sa.Column("id", Integer, primary_key=True, autoincrement=False),
        sa.Column("data", LargeBinary),
    )
    op.execute("INSERT INTO state (id) VALUES (1)")
    op.create_table(
        "checkpoints",
        sa.Column("time", _Key, primary_key=True, autoincrement=False),
        _needed("data", LargeBinary),
    )


def _records() -> None:
    op.create_table(
        "episodes",
        sa.Column("key", Text, primary_key=True),
        _needed("sensors", Text),
        sa.Column("group_name", Text),
        _needed("kind", Text),
        sa.Column("size", Double),
        _needed("start_time", BigInteger),
        sa.Column("end_time", BigInteger),
        _needed("repaired", Boolean),
        _needed("alarm", Boolean),
        _needed("message", Text),
        _needed("first_report", BigInteger),
        _needed("last_report", BigInteger),
    )
    op.create_index("episodes_by_start", "episodes", ["start_time"])
    op.create_table(
        "samples",
        sa.Column("id", _Key, primary_key=True),
        _needed("tag", Text),
        _needed("time", BigInteger),
        _needed("row_time", BigInteger),
        _needed("value", Double),
        _needed("unit", Text),
        _needed("source", Text),
        _needed("recorded", BigInteger),
        sa.Column("withdrawn", BigInteger),
        _needed("pending", Boolean),
        sa.Column("estimate", Double),
        sa.Column("sd", Double),
    )
    op.create_index("samples_by_row", "samples", ["row_time"])
    op.create_index("samples_pending", "samples", ["pending"])
    op.create_table(
        "actions",
        sa.Column("id", _Key, primary_key=True),
        _needed("tag", Text),
        _needed("kind", Text),
        *(_needed(name, BigInteger) for name in ("time", "row_time", "recorded")),
        _needed("note", Text),
        _needed("pending", Boolean),
    )


def _decoding_tables() -> None:
    """With these, the views read IEEE 754 numbers in plain SQL, in a client that has no extension loaded."""
    places = op.create_table("sql_places", sa.Column("place", Integer, primary_key=True, autoincrement=False))
    op.bulk_insert(places, [{"place": place} for place in range(1024)])
    scales = op.create_table(
        "sql_scales",
        sa.Column("top", Integer, primary_key=True, autoincrement=False),  # the sign bit and the exponent
        _needed("hidden", BigInteger),
        _needed("factor", Double),
    )
    op.bulk_insert(
        scales,
        [
            {
                "top": sign << 11 | exponent,
                "hidden": 1 << 52 if exponent else 0,
                "factor": math.ldexp((-1) ** sign, max(exponent, 1) - 1075),
            }
            for sign in (0, 1)
            for exponent in range(2047)  # 2047 is NaN, which so becomes NULL
        ],
    )


def _views(postgres: bool) -> None:
    def byte(data: str, place: str) -> str:
        if postgres:
            return f"get_byte(substr({data}, {place} + 1, 1), 0)::bigint"
        return f"(instr(x'{bytes(range(256)).hex()}', substr({data}, {place} + 1, 1)) - 1)"

    def double(data: str, place: str) -> str:
        if postgres:
            bits = f"('x' || encode(substr({data}, {place} * 8 + 1, 8), 'hex'))::bit(64)::bigint"
            top, fraction = f"(({bits} >> 52) & 4095)::int", f"({bits} & {(1 << 52) - 1})"
        else:
            part = [byte(data, f"{place} * 8 + {index}") for index in range(8)]
            top = f"{part[0]} * 16 + {part[1]} / 16"
            fraction = f"(({part[1]} & 15) << 48) + " + " + ".join(
                f"({part[index]} << {56 - 8 * index})" for index in range(2, 8)
            )
        return f"(SELECT (hidden + {fraction}) * factor FROM sql_scales WHERE top = {top})"

    op.execute(f"""
        CREATE VIEW sql_cells AS
        SELECT s.id, s.name, s.unit, s.words, g.first_time + p.place * g.step AS time_us, g.revision,
            CASE c.width
                WHEN 0 THEN c.low
                WHEN 1 THEN nullif({byte("c.data", "p.place")}, 255)
                ELSE {double("c.data", "p.place")}
            END AS number
        FROM series s CROSS JOIN segments g CROSS JOIN chunks c CROSS JOIN sql_places p
        WHERE g.first_cursor IS NOT NULL AND c.segment = g.id AND c.series = s.id AND p.place < g.length
        UNION ALL
        SELECT s.id, s.name, s.unit, s.words, r.time, 0, {double("r.data", "l.place")}
        FROM series s CROSS JOIN recent r CROSS JOIN layouts l
        WHERE l.layout = r.layout AND l.series = s.id
    """)
    if postgres:
        time = "to_timestamp(time_us / 1e6)"
        word = "words::jsonb ->> number::int"
    else:
        time = "strftime('%Y-%m-%d %H:%M:%f', time_us / 1e6, 'unixepoch')"
        word = "json_extract(words, '$[' || CAST(number AS INTEGER) || ']')"
    points = f"""
        SELECT name AS series, {time} AS time, time_us, number AS value, unit,
            CASE WHEN words IS NOT NULL THEN {word} END AS word, revision
        FROM sql_cells v
    """
    op.execute(f"CREATE VIEW all_points AS {points}")
    op.execute(f"""
        CREATE VIEW points AS {points}
        WHERE NOT EXISTS (
            SELECT 1 FROM segments g CROSS JOIN series s CROSS JOIN chunks c
            WHERE g.last_time >= v.time_us
                AND g.last_time <= v.time_us + (SELECT max(last_time - first_time) FROM segments)
                AND g.first_time <= v.time_us AND g.revision > v.revision AND g.first_cursor IS NOT NULL
                AND c.segment = g.id AND c.series = s.id AND s.name = v.name
        )
    """)
