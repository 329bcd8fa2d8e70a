"""How every hot loop is compiled."""

import logging
from collections.abc import Callable
from functools import cache, partial
from typing import Any, TypeVar, cast

import numba

_Function = TypeVar('_Function', bound=Callable[..., Any])

# No more of fastmath than this: with reordered arithmetic, a kernel that was just compiled rounds
# otherwise than its cached copy, and the first run gives other tracks than later ones.
_FAST = {'nsz'}


def kernel(function: _Function) -> _Function:
    """Compile with numba, cached on disk. Division is unchecked, so that loops vectorise."""
    jit = partial(numba.njit, function, nogil=True, fastmath=_FAST, error_model='numpy')
    try:
        return cast(_Function, jit(cache=True))
    except RuntimeError:  # neither the package nor the home folder can be written to
        _warn_once()
        return cast(_Function, jit())


@cache
def _warn_once() -> None:
    logging.getLogger(__name__).warning(
        'kernels compile anew at every start: set NUMBA_CACHE_DIR to a writable folder that lasts'
    )
