"""Let Ctrl-C, TERM and HUP take effect only where that is safe.

An exception raised at an arbitrary line can leave xarray's file lock held, and the
clean-up then waits for that lock for ever.
"""

import signal
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass

_HANG_UP = (signal.SIGHUP,) if hasattr(signal, "SIGHUP") else ()


@dataclass
class _State:
    asked: bool = False
    waiting: bool = False


_state = _State()


def _note(number: int, _: object) -> None:
    # A second signal stops at once, unless it is HUP: a closing terminal sends two.
    at_once = _state.waiting or (_state.asked and number not in _HANG_UP)
    _state.asked = True
    if at_once:
        raise KeyboardInterrupt


@contextmanager
def deferred() -> Iterator[None]:
    """Hold an interrupt back until the next `check` or `allowed`."""
    _state.asked = False
    with ExitStack() as stack:
        # A batch system's TERM and a lost terminal must clean up just as Ctrl-C does.
        for number in (signal.SIGINT, signal.SIGTERM, *_HANG_UP):
            if signal.getsignal(number) is not signal.SIG_IGN:
                stack.callback(signal.signal, number, signal.signal(number, _note))
        yield


def check(*_: object) -> None:
    """Raise `KeyboardInterrupt` if one was held back; serves as a callback too."""
    if _state.asked:
        raise KeyboardInterrupt


@contextmanager
def hang_ups_blocked() -> Iterator[None]:
    """Let processes started here outlive a hang-up, so that they end in good order."""
    with ExitStack() as stack:
        if _HANG_UP:
            earlier = signal.pthread_sigmask(signal.SIG_BLOCK, _HANG_UP)
            stack.callback(signal.pthread_sigmask, signal.SIG_SETMASK, earlier)
        yield


def leave_to_parent() -> None:
    """Keep a worker from printing a traceback when Ctrl-C reaches the whole group."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)


@contextmanager
def allowed() -> Iterator[None]:
    """Let interrupts through, around code that holds no file's lock."""
    _state.waiting = True
    try:
        check()
        yield
    finally:
        _state.waiting = False
