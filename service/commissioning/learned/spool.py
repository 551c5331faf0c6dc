"""What a stage read, kept on disk: training goes through a history of any length several times."""

import tempfile
from collections.abc import Iterator
from typing import Self

import numpy as np

from filters.learned.records import Block
from service.core.errors import UserError


class Spool:
    def __init__(self) -> None:
        self._file = tempfile.TemporaryFile()  # noqa: SIM115
        self._count = 0

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._file.close()

    def add(self, block: Block) -> None:
        try:
            for column in block:
                np.save(self._file, column)
        except OSError as error:
            raise UserError(
                f"cannot write to {tempfile.gettempdir()} ({error.strerror or error}); make room there, "
                "or train on less history with --start"
            ) from None
        self._count += 1

    def blocks(self) -> Iterator[Block]:
        self._file.seek(0)
        for _ in range(self._count):
            yield Block._make(np.load(self._file) for _ in Block._fields)
