"""How every hot loop is compiled."""

import logging
import sys
from collections.abc import Callable
from typing import Any, TypeVar, cast

# numba fails to import beside coverage 7.4, which Ubuntu 24.04 installs with colcon. It wants
# that package only to report on compiled lines, so it is made to find none.
_hidden = 'numba' not in sys.modules
_coverage = sys.modules.get('coverage')
try:
    if _hidden:
        sys.modules['coverage'] = None  # type: ignore[assignment]
    import numba
    from numba.core.registry import CPUDispatcher
finally:
    if _coverage is not None:
        sys.modules['coverage'] = _coverage
    elif _hidden:
        del sys.modules['coverage']

from numba.extending import intrinsic  # noqa: E402

from pedtrack_ros.core.compiling import compiling  # noqa: E402

__all__ = ['UNCACHED', 'intrinsic', 'kernel', 'uncached']

UNCACHED = (
    'kernels compile anew at every start: set NUMBA_CACHE_DIR to a writable folder that lasts'
)
uncached: list[str] = []  # the kernels of which that is true

_Function = TypeVar('_Function', bound=Callable[..., Any])

_OPTIONS = {
    'nopython': True,
    'nogil': True,
    # No more of fastmath than this: with reordered arithmetic, a kernel that was just compiled
    # rounds otherwise than its cached copy, and the first run gives other tracks than later ones.
    'fastmath': {'nsz'},
    'error_model': 'numpy',
    'no_cfunc_wrapper': True,
}


def kernel(function: _Function) -> _Function:
    """Compile with numba, cached on disk. Division is unchecked, so that loops vectorise."""
    if numba.config.DISABLE_JIT:  # type: ignore[attr-defined]
        return function
    compiled = _Kernel(function, targetoptions=dict(_OPTIONS))
    try:
        compiled.enable_caching()
    except RuntimeError:  # neither the package nor the home folder can be written to
        if not uncached:
            logging.getLogger(__name__).warning(UNCACHED)
        uncached.append(function.__name__)
    return cast(_Function, compiled)


class _Kernel(CPUDispatcher):
    def compile(self, sig: Any) -> Any:
        name = f'{self.py_func.__module__}.{self.py_func.__name__}'
        with compiling(name, self.stats.cache_path):
            return super().compile(sig)

    def get_call_template(self, args: Any, kws: Any) -> Any:
        """numba would compile a kernel anew for each constant that another one calls it with."""
        return super().get_call_template(tuple(map(numba.types.unliteral, args)), kws)
