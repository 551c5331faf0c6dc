"""A Numba pipeline for functions that only exist to be linked into a kernel.

Numba optimises every function, and emits machine code for it, together with all that it calls. A filter cut
into small functions nine calls deep is so compiled nine times over, which takes most of a minute. Here an
inner function stays as intermediate code, and the kernel at the top is optimised and emitted once.

This overrides private methods, so pyproject.toml allows only the Numba versions that were tried. Where they
are absent all the same, Numba's own pipeline is used: the results are the same, and compiling is slower.
"""

from types import SimpleNamespace
from typing import Any

from numba.core import codegen
from numba.core.compiler import Compiler
from numba.core.types.misc import unliteral

_Library: Any = getattr(codegen, "JITCodeLibrary", object)
_HOOKS = ("_optimize_final_module", "_finalize_final_module", "get_pointer_to_function", "codegen")


class _Unemitted(_Library):  # type: ignore[misc]
    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True

    def get_pointer_to_function(self, name: str) -> int:
        return 0

    @property
    def codegen(self) -> Any:
        """Numba would store the function's Python environment in machine code that does not exist."""
        return SimpleNamespace(set_env=lambda name, environment: None)


class _LinkOnly(Compiler):  # type: ignore[misc]
    def compile_extra(self, function: Any) -> Any:
        self.state.library = _Unemitted(self.state.targetctx.codegen(), function.__name__)
        compiled = super().compile_extra(function)
        # Numba keeps these for inspection, for as long as the process lives.
        compiled.fndesc.typemap = compiled.fndesc.calltypes = None
        return compiled._replace(type_annotation=None, metadata=None)


def inner_pipeline() -> Any:
    has_hooks = all(hasattr(_Library, hook) for hook in _HOOKS) and hasattr(Compiler, "compile_extra")
    return _LinkOnly if has_hooks else Compiler


def without_literals(dispatcher: Any) -> Any:
    """Numba would compile the function anew for each constant that a caller passes, such as 0 or False."""
    template = dispatcher.get_call_template
    dispatcher.get_call_template = lambda args, named: template(tuple(map(unliteral, args)), named)
    return dispatcher
