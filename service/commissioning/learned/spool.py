"""What a stage read, kept on disk: training goes through a history of any length several times."""

import tempfile
from collections.abc import Iterator, Sequence
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from filters.learned.records import Block
from service.core.errors import UserError


class Spool:
    def __init__(self) -> None:
        self._file = tempfile.TemporaryFile()  # noqa: SIM115
        self._layouts: list[list[tuple[tuple[int, ...], np.dtype[Any], bool]]] = []

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._file.close()

    def add(self, block: Block) -> None:
        """A column of zeros, as the sd mostly is, is not written."""
        columns: Sequence[NDArray[Any]] = block
        self._layouts.append([(column.shape, column.dtype, bool(column.any())) for column in columns])
        try:
            for column, (*_, is_written) in zip(columns, self._layouts[-1], strict=True):
                if is_written:
                    self._file.write(column.tobytes())
            self._file.flush()
        except OSError as error:
            raise UserError(
                f"cannot write to {tempfile.gettempdir()} ({error.strerror or error}); make room there, "
                "or train on less history with --start"
            ) from None

    def blocks(self) -> Iterator[Block]:
        self._file.seek(0)
        for layout in self._layouts:
            columns = [np.zeros(shape, dtype) for shape, dtype, _ in layout]
            for column, (*_, is_written) in zip(columns, layout, strict=True):
                if is_written:
                    self._file.readinto(column.data)
            yield Block._make(columns)
