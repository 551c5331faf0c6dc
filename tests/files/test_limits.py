"""Files beyond the stated limits are refused before they cost time or memory."""

import gzip
import tracemalloc
import zipfile

import pytest
import xlsxwriter

from service.core.errors import UserError
from service.sources.files.history import History
from tests.files.exports import as_text, assert_clean, plant_in, read, save, wide, workbook

TEXT = as_text(wide())


@pytest.mark.parametrize("rows", [0, 10])
def test_a_line_without_end(tmp_path, rows):
    with pytest.raises(UserError, match=f"line {61 * rows + 1}: it is longer than 1,000,000"):
        read(tmp_path, TEXT * rows + "7," * 3_000_000)


def test_too_many_columns(tmp_path):
    with pytest.raises(UserError, match="more than 20,000 columns"):
        read(tmp_path, TEXT + "7," * 30_000)


def test_a_span_of_too_many_rows(tmp_path):
    with pytest.raises(UserError, match=r"spans 14610 days.*period of 1 s makes 1.3 billion rows"):
        read(tmp_path, "time,x\n1990-01-01,1\n2030-01-01,2\n", tags="x = {}", period="1 s")


def test_archives_that_expand_beyond_reason(tmp_path, monkeypatch):
    monkeypatch.setattr("service.sources.files.limits.EXPANDED", 10**6)
    with pytest.raises(UserError, match="expands to over 1 MB"):
        read(tmp_path, gzip.compress((TEXT + "\n" * 5_000_000).encode()))
    with zipfile.ZipFile(path := workbook(tmp_path, {"Data": wide()}), "a", zipfile.ZIP_DEFLATED) as book:
        book.writestr("xl/filler.xml", " " * 5_000_000)
    with pytest.raises(UserError, match="expands to over 1 MB"):
        read(tmp_path, path)


@pytest.mark.parametrize("cell", ["XFD1048576", "B900000", "XFD200"])
def test_a_stray_cell_is_named_and_a_stray_format_does_no_harm(tmp_path, cell):
    for text in ("x", None):
        with xlsxwriter.Workbook(tmp_path / "far.xlsx") as book:
            sheet = book.add_worksheet()
            for y, row in enumerate(wide()):
                sheet.write_row(y, 0, row)
            sheet.write(cell, text, book.add_format({"bold": True}))
        if text:
            with pytest.raises(UserError, match=f"reaches to the cell {cell}"):
                read(tmp_path, tmp_path / "far.xlsx")
        else:
            assert_clean(read(tmp_path, tmp_path / "far.xlsx")[0])


def test_memory_does_not_grow_with_repeated_rows(tmp_path, monkeypatch):
    monkeypatch.setattr("service.sources.files.text_table.CHUNK_CHARACTERS", 100_000)
    peaks, plant = [], plant_in(tmp_path)
    for repeats in (10, 15_000, 60_000):
        path = save(tmp_path, TEXT + as_text(wide()[5:6]) * repeats)
        tracemalloc.start()
        account = History(plant, [path]).account()
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
        assert f"{3 * repeats:,} repeated cells" in account
    assert peaks[2] < 1.3 * peaks[1]
