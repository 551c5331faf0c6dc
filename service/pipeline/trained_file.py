"""Reads the JSON files that `train` writes beside the plant file. Nothing in them is executed."""

import json
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

from service.core.errors import UserError

Trained = TypeVar("Trained")


class DamagedTraining(UserError):
    """The file is not one that `train` wrote, so `train` may replace it."""


def read_trained(path: Path, newest: int, table: str, parse: Callable[[Any], Trained]) -> dict[str, Trained]:
    """The entries of its `table`, or none if there is no file. `newest` is the last format that we read."""
    try:
        saved = json.loads(path.read_bytes())
        if saved["format"] > newest:
            raise UserError(
                f"{path} has format {saved['format']} and this Softgauge reads up to {newest}: "
                "install the newer version, or delete the file and run `softgauge train`"
            )
        return {name: parse(entry) for name, entry in saved[table].items()}
    except FileNotFoundError:
        return {}
    except OSError as error:
        raise UserError(f"cannot read {path}: {error.strerror}; check its permissions") from None
    except (AttributeError, KeyError, TypeError, ValueError):
        raise DamagedTraining(f"{path} is damaged; run `softgauge train` again") from None
