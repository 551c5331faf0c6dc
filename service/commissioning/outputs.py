"""Files that a command writes: whole or not at all, and never over one that it reads."""

import os
import secrets
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO

from service.errors import UserError


def check_outputs(outputs: Mapping[str, Path | None], inputs: Sequence[Path]) -> None:
    """Refuse, before any work is done, what could not be written at its end. The keys are option names."""
    for option, path in outputs.items():
        if path is None:
            continue
        if not path.parent.is_dir():
            raise UserError(f"{option}: the folder {path.parent} does not exist; make it first")
        if path.exists() and not path.is_file():
            raise UserError(f"{option}: {path} is not a file; name a file to write")
        if path.exists() and any(read.exists() and path.samefile(read) for read in inputs):
            raise UserError(f"{option}: {path} is one of the files being read; choose another name")
        if not os.access(path.parent, os.W_OK):
            raise UserError(f"{option}: the folder {path.parent} may not be written; choose another")


@contextmanager
def written_whole(path: Path) -> Iterator[BinaryIO]:
    """A file beside `path` that takes its place only if the block ends well."""
    path = path.resolve()
    partial = path.with_name(f".{path.name[:100]}.{secrets.token_hex(4)}.partial")
    try:
        with partial.open("xb") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        partial.replace(path)
    except OSError as error:
        raise UserError(
            f"cannot write {path} ({error.strerror or error}); make room, or close it in other programs"
        ) from None
    finally:
        partial.unlink(missing_ok=True)
