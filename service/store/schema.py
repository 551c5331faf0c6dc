"""The tables as they are today. A change here needs a migration; a test holds the two together.

Times are microseconds since 1970 in UTC.
"""

from sqlalchemy import (
    BigInteger,
    Boolean,
    Column,
    Double,
    Index,
    Integer,
    LargeBinary,
    MetaData,
    Table,
    Text,
    UniqueConstraint,
)

VERSION = "0001"  # the newest migration

metadata = MetaData()
_Key = BigInteger().with_variant(Integer, "sqlite")  # only INTEGER is SQLite's own row number

head = Table(
    "head",
    metadata,
    Column("id", Integer, primary_key=True, autoincrement=False),
    Column("plant", Text),
    Column("writer", Text),  # a random word, new each time that the store is opened for writing
    Column("last_cursor", BigInteger, nullable=False),
    Column("last_time", BigInteger),
    Column("last_revision", Integer, nullable=False),
    Column("series_version", Integer, nullable=False),  # rises with every change to `series`
)
series = Table(
    "series",
    metadata,
    Column("id", Integer, primary_key=True, autoincrement=False),
    Column("name", Text, nullable=False),
    Column("unit", Text, nullable=False),
    Column("kind", Text, nullable=False),
    Column("label", Text, nullable=False),
    Column("words", Text),  # a JSON list that only grows
    Column("sd", Text),
    Column("quality", Text),
    Column("in_use", Boolean, nullable=False),  # of the series of one name, the one written last
    UniqueConstraint("name", "unit", name="series_name_unit"),
)
layouts = Table(
    "layouts",
    metadata,
    Column("layout", BigInteger, primary_key=True),
    Column("series", Integer, primary_key=True),
    Column("place", Integer, nullable=False),
    sqlite_with_rowid=False,
)
recent = Table(
    "recent",
    metadata,
    Column("cursor", _Key, primary_key=True, autoincrement=False),
    Column("time", BigInteger, nullable=False),
    Column("layout", BigInteger, nullable=False),
    Column("data", LargeBinary, nullable=False),
)
segments = Table(
    "segments",
    metadata,
    Column("id", _Key, primary_key=True),
    Column("layout", BigInteger, nullable=False),
    Column("revision", Integer, nullable=False),
    Column("first_cursor", BigInteger),  # empty while its chunks are being written
    Column("first_time", BigInteger, nullable=False),
    Column("last_time", BigInteger, nullable=False),
    Column("step", BigInteger, nullable=False),
    Column("length", Integer, nullable=False),
    Index("segments_by_time", "last_time"),
    Index("segments_by_cursor", "first_cursor"),
)
chunks = Table(
    "chunks",
    metadata,
    Column("segment", BigInteger, primary_key=True),
    Column("series", Integer, primary_key=True),
    Column("low", Double),
    Column("high", Double),
    Column("width", Integer, nullable=False),
    Column("data", LargeBinary),
)
revisions = Table(
    "revisions",
    metadata,
    Column("id", Integer, primary_key=True, autoincrement=False),
    Column("recorded", BigInteger, nullable=False),
    Column("first_time", BigInteger, nullable=False),
    Column("last_time", BigInteger, nullable=False),
    Column("reason", Text, nullable=False),
)
state = Table(
    "state",
    metadata,
    Column("id", Integer, primary_key=True, autoincrement=False),
    Column("data", LargeBinary),
)
checkpoints = Table(
    "checkpoints",
    metadata,
    Column("time", _Key, primary_key=True, autoincrement=False),
    Column("data", LargeBinary, nullable=False),
)
episodes = Table(
    "episodes",
    metadata,
    Column("key", Text, primary_key=True),
    Column("sensors", Text, nullable=False),  # a JSON list
    Column("group_name", Text),
    Column("kind", Text, nullable=False),
    Column("size", Double),
    Column("start_time", BigInteger, nullable=False),
    Column("end_time", BigInteger),
    Column("repaired", Boolean, nullable=False),
    Column("alarm", Boolean, nullable=False),
    Column("message", Text, nullable=False),
    Column("first_report", BigInteger, nullable=False),  # the last row of the block that reported it
    Column("last_report", BigInteger, nullable=False),
    Index("episodes_by_start", "start_time"),
)
samples = Table(
    "samples",
    metadata,
    Column("id", _Key, primary_key=True),
    Column("tag", Text, nullable=False),
    Column("time", BigInteger, nullable=False),
    Column("row_time", BigInteger, nullable=False),
    Column("value", Double, nullable=False),
    Column("unit", Text, nullable=False),
    Column("source", Text, nullable=False),
    Column("recorded", BigInteger, nullable=False),
    Column("withdrawn", BigInteger),
    Column("pending", Boolean, nullable=False),
    Column("estimate", Double),
    Column("sd", Double),
    Index("samples_by_row", "row_time"),
    Index("samples_pending", "pending"),
)
actions = Table(
    "actions",
    metadata,
    Column("id", _Key, primary_key=True),
    Column("tag", Text, nullable=False),
    Column("kind", Text, nullable=False),
    Column("time", BigInteger, nullable=False),
    Column("row_time", BigInteger, nullable=False),
    Column("recorded", BigInteger, nullable=False),
    Column("note", Text, nullable=False),
    Column("pending", Boolean, nullable=False),
)
