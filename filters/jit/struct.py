"""Records for kernels, declared as classes so that mypy checks their fields.

    class Cusum(Struct):
        high: Annotated[Floats, Shape(SENSORS), StoredAs("rise")]
        rows: int

An instance is a NumPy record, which a kernel takes as one pointer. Fields are attributes there and in Python.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache
from typing import (
    TYPE_CHECKING,
    Any,
    Protocol,
    Self,
    TypeVar,
    cast,
    get_args,
    overload,
)

import numpy as np
from numpy.typing import NDArray

from filters.arrays import Bools, Codes, Floats, Ints

_ELEMENTS = {float: "f8", int: "i8", bool: "?", Floats: "f8", Ints: "i8", Bools: "?", Codes: "u1"}


class Shape:
    """The fixed size of a field that is an array."""

    def __init__(self, *lengths: int) -> None:
        self.lengths = lengths


@dataclass(frozen=True)
class StoredAs:
    """The field's name in saved states and trained files, which a rename in the code must not change."""

    name: str


if TYPE_CHECKING:  # NumPy's own `mean`, `size` and so on must not constrain the fields
    _Record = object
else:
    _Record = np.void


class Struct(_Record):
    """A field is a float, int or bool, an array with a `Shape`, or another Struct."""

    def __init_subclass__(cls) -> None:
        for name in cls.__annotations__:
            setattr(cls, name, _attribute(name))


def _attribute(name: str) -> property:
    return property(lambda record: record[name], lambda record, value: record.__setitem__(name, value))


S = TypeVar("S", bound=Struct)
S_co = TypeVar("S_co", bound=Struct, covariant=True)


class Records(Protocol[S_co]):
    """A NumPy array of records, as mypy should see it. A field's name gives that field of them all."""

    @property
    def shape(self) -> tuple[int, ...]: ...
    @overload
    def __getitem__(self, index: int | tuple[int, int], /) -> S_co: ...
    @overload
    def __getitem__(self, index: str, /) -> NDArray[Any]: ...
    @overload
    def __getitem__(self, index: slice | NDArray[Any] | tuple[Any, slice] | tuple[slice, Any], /) -> Self: ...
    def __setitem__(self, index: Any, value: Any, /) -> None: ...
    def __len__(self) -> int: ...
    def __iter__(self) -> Iterator[S_co]: ...
    def __array__(self) -> NDArray[np.void]: ...
    def copy(self) -> Self: ...


def _declared(struct: type[Struct]) -> Iterator[tuple[str, Any, tuple[int, ...], str]]:
    """Each field's name, type, shape and stored name."""
    for name, annotation in struct.__annotations__.items():
        kind, *marks = get_args(annotation) if hasattr(annotation, "__metadata__") else (annotation,)
        shape = next((mark.lengths for mark in marks if isinstance(mark, Shape)), ())
        yield name, kind, shape, next((mark.name for mark in marks if isinstance(mark, StoredAs)), name)


@cache
def dtype_of(struct: type[Struct]) -> np.dtype[np.void]:
    """Always the same object, by which Numba recognises it at once."""
    fields = [
        (name, _ELEMENTS.get(kind) or dtype_of(kind), shape) for name, kind, shape, _ in _declared(struct)
    ]
    return np.dtype((cast(type[np.void], struct), np.dtype(fields, align=True)))


def new_records(struct: type[S], *shape: int) -> Records[S]:
    """An array of records, all zeros."""
    return cast(Records[S], np.zeros(shape, dtype_of(cast(type, struct))))


def new_record(struct: type[S]) -> S:
    """One record, all zeros."""
    return new_records(struct, 1)[0]


def boxed(record: S) -> Records[S]:
    """The array of a `new_record`, which is how to pass it to a kernel.

    For a bare record NumPy would spell out the format of every field at each call, at ten times the cost.
    """
    return record.base  # type: ignore[attr-defined, no-any-return]


def stored_fields(struct: type[S], records: Records[S]) -> dict[str, NDArray[Any]]:
    """A writable view of each field by its stored name, in field order. Nested records are flattened."""
    views: dict[str, NDArray[Any]] = {}
    for name, kind, _, stored in _declared(struct):
        field: Any = records[name]
        found = {stored: field} if kind in _ELEMENTS else stored_fields(kind, field)
        if twice := found.keys() & views.keys():
            raise TypeError(f"{struct.__name__} stores two fields as {min(twice)}")
        views |= found
    return views


def stored_names(struct: type[Struct]) -> tuple[str, ...]:
    return tuple(stored_fields(struct, new_records(struct, 0)))
