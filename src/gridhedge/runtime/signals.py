"""Turn the signals that ask a job to end into a request to stop with the best plan so far."""

import contextlib
import signal
import threading
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from types import FrameType

_ENDING = (signal.SIGINT, signal.SIGTERM, signal.SIGUSR1)
stop_files: list[Path] = []  # one of these, once it exists, counts as a signal
_LOOK_SECONDS = 0.02
_next_look = 0.0
_received: list[int] = []
_listeners: list[Callable[[], None]] = []


def stop_requested() -> bool:
    """Asked before every solver call, which is too often to look at the disk each time."""
    global _next_look
    if stop_files and not _received and (now := time.monotonic()) >= _next_look:
        if any(path.exists() for path in stop_files):
            return True
        _next_look = now + _LOOK_SECONDS
    return bool(_received)


@contextlib.contextmanager
def catching(listener: Callable[[], None] = lambda: None) -> Iterator[None]:
    """May be nested. A second Ctrl-C interrupts as usual."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    before = {number: signal.signal(number, _note) for number in _ENDING}
    _listeners.append(listener)
    try:
        yield
    finally:
        _listeners.pop()
        for number, handler in before.items():
            signal.signal(number, signal.SIG_DFL if handler is None else handler)
        if not _listeners:
            _received.clear()


def _note(number: int, _: FrameType | None) -> None:
    if number == signal.SIGINT and number in _received:
        raise KeyboardInterrupt
    _received.append(number)
    for listener in _listeners:
        listener()
