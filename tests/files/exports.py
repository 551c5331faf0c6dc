"""One small record, and the means to write it the ways that other programs do."""

import csv
import io
from datetime import UTC, datetime, timedelta

import numpy as np
import xlsxwriter

from service.core.rows import Rows
from service.core.times import from_datetime
from service.sources.files.history import History
from tests.support import write_plant

TAGS = 'flow = { unit = "m3/h" }\nph = {}\ntemperature = { unit = "°C" }\n'
HEADER = ["time", "flow", "ph", "temperature"]
# Over noon and midnight, and on days that cannot be taken for months.
TIMES = [datetime(2025, 3, 14, 22, 0, tzinfo=UTC) + timedelta(minutes=30 * k) for k in range(60)]
_random = np.random.default_rng(6)
VALUES = np.round(_random.normal([1500, 7.2, 0.5], [300, 0.2, 2], (len(TIMES), 3)), 2)


def plant_in(folder, files="", tags=TAGS, period="30 min", zone="UTC"):
    text = f'[plant]\nperiod = "{period}"\ntimezone = "{zone}"\n[files]\n{files}\n[tags]\n{tags}'
    return write_plant(folder, text)


def iso(moment):
    return f"{moment:%Y-%m-%dT%H:%M:%SZ}"


def wide(stamp=iso, number=repr):
    return [HEADER, *([stamp(t), *map(number, row)] for t, row in zip(TIMES, VALUES.tolist(), strict=True))]


def long(table=None):
    header, *body = table or wide()
    return [["Tag", "Time", "Value"]] + [
        [name, row[0], cell] for row in body for name, cell in zip(header[1:], row[1:], strict=True)
    ]


def as_text(table, separator=",", end="\n", **dialect):
    text = io.StringIO()
    csv.writer(text, delimiter=separator, lineterminator=end, **dialect).writerows(table)
    return text.getvalue()


def save(folder, content, name="history.csv"):
    content = as_text(content) if isinstance(content, list) else content
    path = folder / name
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return path


def workbook(folder, sheets, **options):
    with xlsxwriter.Workbook(folder / "history.xlsx", {"remove_timezone": True, **options}) as book:
        dated = book.add_format({"num_format": "dd/mm/yyyy hh:mm"})
        for name, table in sheets.items():
            sheet = book.add_worksheet(name)
            for y, row in enumerate(table):
                for x, cell in enumerate(row):
                    sheet.write(y + 1, x + 1, cell, dated if hasattr(cell, "hour") else None)
    return folder / "history.xlsx"


def read(folder, *contents, **settings):
    """The rows and the account of files with these contents: tables, texts, bytes or paths."""
    paths = [c if hasattr(c, "exists") else save(folder, c, f"part{k}.csv") for k, c in enumerate(contents)]
    history = History(plant_in(folder, **settings), paths)
    blocks = list(history.rows())
    parts = (np.concatenate([getattr(b, name) for b in blocks]) for name in ("time", "value", "flags"))
    return Rows(*parts), history.account()


def assert_clean(rows):
    assert rows.time.tolist() == [from_datetime(moment) for moment in TIMES]
    np.testing.assert_array_equal(rows.value, VALUES)
    assert not rows.flags.any()
