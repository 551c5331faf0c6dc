"""Files that a command writes: only where it can, and never over one that it reads."""

import os
from collections.abc import Mapping, Sequence
from pathlib import Path

from service.core.errors import UserError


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
