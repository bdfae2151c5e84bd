"""How kernels are compiled and cached."""

import zlib
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numpy.typing import NDArray

Floats = NDArray[Any]
Ints = NDArray[Any]
Function = TypeVar("Function", bound=Callable[..., Any])

NEGLIGIBLE = 1e-305
"""Values below this cannot move a probability above 1e-290, and subnormal numbers are slow."""

SMALLEST_CHECKED = 1e-290

_SOURCES = zlib.crc32(b"".join(path.read_bytes() for path in sorted(Path(__file__).parent.glob("*.py"))))
_OPTIONS = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True, "no_rewrites": True}


def _ignoring_constants(dispatcher: Any) -> Any:
    """Stop Numba from compiling a callee anew for each integer constant that it is passed."""
    resolve = dispatcher.get_call_template
    dispatcher.get_call_template = lambda args, kws: resolve(tuple(map(numba.types.unliteral, args)), kws)
    return dispatcher


def kernel(function: Function) -> Function:
    """Compile on first call and cache on disk."""
    # Numba checks only a function's own file, so a change to a callee elsewhere would leave stale code.
    function.__qualname__ += f"_{_SOURCES:08x}"
    try:
        compiled = numba.njit(cache=True, fastmath={"contract"}, **_OPTIONS)(function)
    except RuntimeError:  # No folder is writable.
        compiled = numba.njit(fastmath={"contract"}, **_OPTIONS)(function)
    return cast(Function, _ignoring_constants(compiled))


def helper(function: Function) -> Function:
    """Compile a function that only kernels call and that allocates nothing.

    Its sums may be reordered, which is harmless where all terms have one sign.
    """
    options = {"no_cpython_wrapper": True, "_nrt": False, "fastmath": {"contract", "reassoc"}}
    return cast(Function, _ignoring_constants(numba.njit(**options, **_OPTIONS)(function)))


def on_first_compile(announce: Callable[[], None]) -> Any:
    """A context that calls `announce` once if a kernel has to be compiled because the cache lacks it."""
    from numba.core import event

    class Listener(event.Listener):  # type: ignore[misc]
        announced = False

        def on_start(self, _: object) -> None:
            if not self.announced:
                self.announced = True
                announce()

        def on_end(self, _: object) -> None:
            pass

    return event.install_listener("numba:compile", Listener())
