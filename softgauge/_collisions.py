"""Python looks in a notebook's or a script's own folder first, where a file may have our packages' names."""

import sys
from importlib.util import find_spec
from pathlib import Path

# Each of our packages, and something that is in it.
_PACKAGES = {"filters": "jit/compiled.py", "plant_models": "catalogue.py", "service": "pipeline/pipeline.py"}


def check_names() -> None:
    for name, ours in _PACKAGES.items():
        if name in sys.modules:
            origin = getattr(sys.modules[name], "__file__", None)
        else:
            origin = getattr(find_spec(name), "origin", None)
        if origin is None:
            continue
        path = Path(origin)
        is_package = path.stem == "__init__"
        if not (is_package and (path.parent / ours).exists()):
            theirs = path.parent if is_package else path
            raise ImportError(
                f"{theirs} has the name of one of Softgauge's own packages, and Python takes it in that "
                f"one's place; rename it, for instance to my_{theirs.name}, and start Python again"
            )
