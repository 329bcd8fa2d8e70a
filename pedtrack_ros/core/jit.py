"""How every hot loop is compiled."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

_Function = TypeVar('_Function', bound=Callable[..., Any])

# All of fastmath but "no NaN" and "no infinity": kernels test for both.
_FAST = {'nsz', 'arcp', 'contract', 'afn', 'reassoc'}


def kernel(function: _Function) -> _Function:
    """Compile with numba, cached on disk. Division is unchecked, so that loops vectorise."""
    jit = numba.njit(cache=True, nogil=True, fastmath=_FAST, error_model='numpy')
    return cast(_Function, jit(function))
