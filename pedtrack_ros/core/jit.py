"""How every hot loop is compiled."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

_Function = TypeVar('_Function', bound=Callable[..., Any])

# No more of fastmath than this: with reordered arithmetic, a kernel that was just compiled rounds
# otherwise than its cached copy, and the first run gives other tracks than later ones.
_FAST = {'nsz'}


def kernel(function: _Function) -> _Function:
    """Compile with numba, cached on disk. Division is unchecked, so that loops vectorise."""
    jit = numba.njit(cache=True, nogil=True, fastmath=_FAST, error_model='numpy')
    return cast(_Function, jit(function))
