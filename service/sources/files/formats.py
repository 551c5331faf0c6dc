"""Open a file by what it holds, whatever its name says."""

import zipfile
import zlib
from collections.abc import Collection, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from xml.etree.ElementTree import ParseError

import fastexcel
import polars as pl

from service.core.errors import UserError, suggest
from service.plant.settings.files import FileSettings
from service.sources.files.parquet import ParquetTable
from service.sources.files.table import Table
from service.sources.files.text_table import TextTable
from service.sources.files.workbook import sheets_of

_WORKBOOKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")


def tables_of(
    path: Path, settings: FileSettings, names: Collection[str], sheets: Collection[str | None] = (None,)
) -> Sequence[Table]:
    """A workbook has one for each of the `sheets`, where None stands for all; any other file has one."""
    if path.is_dir():
        raise UserError(f"{path} is a folder; name the files in it, such as {path / '*.csv'}")
    if not path.exists():
        raise UserError(f"{path} does not exist; check its name and folder")
    if not path.is_file():
        raise UserError(f"{path} is not a plain file, and history is read twice; save it to a file first")
    with path.open("rb") as file:
        start = file.read(4)
    if start == b"PAR1":
        return [ParquetTable(path)]
    if start in _WORKBOOKS:
        asked = [sheet or settings.sheet for sheet in sheets]
        tables, known = sheets_of(path, None if None in asked else set(filter(None, asked)))
        if settings.sheet is not None and settings.sheet not in known and not tables:
            cure = suggest(settings.sheet, known)
            raise UserError(f'files.sheet: {path.name} has no sheet "{settings.sheet}"; {cure}')
        return tables or sheets_of(path, None)[0]  # so that the error can name them
    return [TextTable(path, settings, names)]


@contextmanager
def explained(path: Path) -> Iterator[None]:
    """Turn what the libraries raise for an unreadable or damaged file into a message."""
    try:
        yield
    except PermissionError:
        raise UserError(f"{path} may not be read; close it in other programs, or change its rights") from None
    except (fastexcel.FastExcelError, zipfile.BadZipFile, ParseError, NotImplementedError):
        raise UserError(
            f"{path} is an archive, or a damaged or locked workbook; unpack it, or save it again as xlsx"
        ) from None
    except UnicodeError:
        raise UserError(f"{path} is not in that encoding; correct `encoding` under [files]") from None
    except (OSError, EOFError, zlib.error, pl.exceptions.ComputeError) as error:
        cause = str(error).partition("\n")[0]
        raise UserError(f"{path} is damaged or cut short ({cause}); export or copy it again") from None
