"""Find the model that a stage names: one of ours, or `file.py:name` beside the plant file."""

import ast
import hashlib
import sys
import types
from pathlib import Path

from plant_models.catalogue import MODELS
from plant_models.diagnosis import check_equations, describe
from plant_models.model import Model, ModelError, Variants
from service.core.errors import UserError, suggest

_OUR_PACKAGES = ("filters", "plant_models", "service", "softgauge")
_OUR_FOLDER = Path(__file__).resolve().parents[2]


def find_model(at: str, name: str, folder: Path) -> Model | Variants:
    if name in MODELS:
        return MODELS[name]
    file, colon, attribute = name.rpartition(":")
    if not colon or not file.endswith(".py"):
        cure = f'write "{name}:NAME"' if name.endswith(".py") else suggest(name, MODELS)
        raise UserError(f'{at}: unknown model "{name}"; {cure}')
    path = (folder / file).resolve()
    try:
        models = {key: value for key, value in vars(_run(path)).items() if isinstance(value, Model)}
        if attribute not in models:
            raise ModelError(f'{file} has no Model named "{attribute}"; {suggest(attribute, models)}')
        check_equations(models[attribute])
    except ModelError as error:
        raise UserError(f"{at}: {error}") from None
    return models[attribute]


def _run(path: Path) -> types.ModuleType:
    """The file as a module, run once for each text that it has had. It can import the files beside it."""
    try:
        source = path.read_bytes()
    except OSError as error:
        raise ModelError(
            f"cannot read {path} ({error.strerror}); give its path from the plant file"
        ) from None
    _check_beside(path)
    name = "softgauge_model_" + hashlib.sha256(bytes(path) + source).hexdigest()[:16]
    if name in sys.modules:
        return sys.modules[name]
    module = sys.modules[name] = types.ModuleType(name)
    module.__file__ = str(path)
    sys.path.append(str(path.parent))
    try:
        exec(compile(source, str(path), "exec"), vars(module))
    except Exception as error:
        del sys.modules[name]
        raise ModelError(describe(error, path)) from None
    finally:
        sys.path.remove(str(path.parent))
    return module


def _check_beside(path: Path) -> None:
    """Our packages are imported already, so a model would get them where it means its own file."""
    waiting, seen = [path], {path}
    while waiting:
        for name in _imported_by(importer := waiting.pop()):
            for beside in (path.with_name(f"{name}.py"), path.with_name(name) / "__init__.py"):
                if beside in seen or not beside.is_file() or beside.parent == _OUR_FOLDER / name:
                    continue
                if name in _OUR_PACKAGES:
                    shown = beside.relative_to(path.parent).parts[0]
                    raise ModelError(
                        f"{shown} beside {importer.name} has the name of one of Softgauge's own packages, "
                        f"which is imported in its place; rename it, for instance to my_{shown}"
                    )
                seen.add(beside)
                waiting.append(beside)


def _imported_by(path: Path) -> set[str]:
    """Top-level names. A file that cannot be read or parsed is reported when it is run."""
    try:
        nodes = list(ast.walk(ast.parse(path.read_bytes())))
    except (OSError, SyntaxError, ValueError):
        return set()
    names = [alias.name for node in nodes if isinstance(node, ast.Import) for alias in node.names]
    names += [node.module or "" for node in nodes if isinstance(node, ast.ImportFrom) and not node.level]
    return {name.partition(".")[0] for name in names}
