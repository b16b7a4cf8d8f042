"""The compiled functions that only kernels call."""

from collections.abc import Callable
from typing import Any, TypeVar

import numba
from numba.core.types import unliteral

Function = TypeVar("Function", bound=Callable[..., Any])

_OPTIONS: dict[str, Any] = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True, "_nrt": False}


def subroutine(function: Function) -> Function:
    """Compile a function into the kernels that call it. It may neither make nor return an array.

    It then needs no wrapper for Python and counts no references to its arrays, so it compiles
    sooner and is cheaper to call. Python still gets the plain function.
    """
    compiled: Any = numba.njit(function, **_OPTIONS)
    # Numba would compile it once more for each constant that it is called with, such as a first 0.
    template = compiled.get_call_template
    compiled.get_call_template = lambda types, named: template(tuple(map(unliteral, types)), named)
    # Numba takes an object for what its `_numba_type_` says, which refers to `compiled` weakly.
    vars(function).update(compiled=compiled, _numba_type_=numba.typeof(compiled))
    return function
