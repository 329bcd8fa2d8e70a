"""What surrounds the compiling of a kernel: progress, Ctrl-C, other processes, and less waste."""

import contextlib
import signal
import sys
import threading
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

SAY_EVERY_S = 3.0
RETRY_S = 0.05
FIRST_START = (
    'compiling kernels for this computer. That happens once, and takes from half a minute to a '
    'few minutes; `pedtrack compile` does it ahead'
)


_listeners: list[Callable[[str], None]] = []


@contextlib.contextmanager
def on_compile(listener: Callable[[str], None]) -> Iterator[None]:
    """Meanwhile, call `listener` often with the name of a kernel that the cache still lacks."""
    _listeners.append(listener)
    try:
        yield
    finally:
        _listeners.remove(listener)


@contextlib.contextmanager
def progress(say: Callable[[str], object], opening: str = FIRST_START) -> Iterator[None]:
    """Meanwhile, give `say` a line every few seconds, if there are kernels to compile."""
    names: set[str] = set()
    start_s = said_s = time.monotonic()

    def note(name: str) -> None:
        nonlocal said_s
        if not names:
            say(opening)
        names.add(name)
        if time.monotonic() - said_s >= SAY_EVERY_S:
            said_s, short = time.monotonic(), name.removeprefix('pedtrack_ros.')
            say(f'compiling kernel {len(names)}, {short}, after {said_s - start_s:.0f} s')

    with on_compile(note):
        yield
    if names:
        say(f'compiled the kernels in {time.monotonic() - start_s:.0f} s')


@contextlib.contextmanager
def compiling(name: str, cache_folder: str | None) -> Iterator[None]:
    """Be the context in which numba loads a kernel, or compiles it if the cache has none."""
    from numba.core import event
    from numba.core.compiler_lock import global_compiler_lock

    if global_compiler_lock.is_locked():  # it is a part of another kernel
        yield
        return

    def note() -> None:
        for listener in _listeners:
            listener(name)

    class EachPass(event.Listener):
        def on_start(self, _: object) -> None:
            deliver_signals()
            note()

        def on_end(self, _: object) -> None:
            pass

    with (
        global_compiler_lock,
        _alone(cache_folder, name, note),
        _signals_held() as deliver_signals,
        event.install_listener('numba:run_pass', EachPass()),
        _without_waste(),
    ):
        yield


@contextlib.contextmanager
def _alone(folder: str | None, name: str, waiting: Callable[[], None]) -> Iterator[None]:
    """Wait for a process that is compiling the same kernel, whose result is then in the cache."""
    with contextlib.ExitStack() as cleanup:
        if folder and sys.platform != 'win32':
            import fcntl

            with contextlib.suppress(OSError):  # without locks, work is only done twice
                lock = cleanup.enter_context(Path(folder, f'{name}.lock').open('a'))
                since_s = time.monotonic()
                while True:
                    with contextlib.suppress(BlockingIOError):
                        fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
                        break
                    if time.monotonic() - since_s > SAY_EVERY_S:  # else it may just be loading
                        waiting()
                    time.sleep(RETRY_S)
        yield


@contextlib.contextmanager
def _signals_held() -> Iterator[Callable[[], None]]:
    """Hold signals until asked: an exception in one of LLVM's callbacks would be swallowed."""
    held: list[int] = []
    numbers = signal.SIGINT, signal.SIGTERM
    main = threading.current_thread() is threading.main_thread()
    handlers: dict[int, Any] = {
        n: h for n in numbers if main and callable(h := signal.getsignal(n))
    }

    def hold(number: int, _: object) -> None:
        held.append(number)

    def deliver() -> None:
        if held:
            number = held[0]
            held.clear()
            handlers[number](number, None)

    for number in handlers:
        signal.signal(number, hold)
    try:
        yield deliver
    finally:
        for number, handler in handlers.items():
            if signal.getsignal(number) is hold:
                signal.signal(number, handler)
        deliver()


@contextlib.contextmanager
def _without_waste() -> Iterator[None]:
    """Spare two steps that numba has no switch for: they take time, and change no kernel."""
    from numba.core.codegen import CPUCodeLibrary
    from numba.core.lowering import BaseLower

    with contextlib.ExitStack() as cleanup:

        def wrap(owner: type, name: str, wrapper: Callable[..., None]) -> None:
            if step := vars(owner).get(name):
                setattr(owner, name, lambda *arguments: wrapper(step, *arguments))
                cleanup.callback(setattr, owner, name, step)

        # It builds an optimiser for each mere declaration, and a C entry for each of its helpers.
        wrap(CPUCodeLibrary, '_optimize_functions', lambda step, s, m: step(s, _Definitions(m)))
        wrap(BaseLower, 'create_cfunc_wrapper', lambda *_: None)
        yield


class _Definitions:
    """An LLVM module that lists only the functions which have a body."""

    def __init__(self, module: Any) -> None:
        functions = [each for each in module.functions if not each.is_declaration]
        vars(self).update(_module=module, functions=functions)

    def __getattr__(self, name: str) -> Any:
        return getattr(self._module, name)

    def __setattr__(self, name: str, value: Any) -> None:
        setattr(self._module, name, value)
