"""An orderly exit when a scheduler ends the job."""

import os
import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager

_terminated = threading.Event()


@contextmanager
def exit_on_sigterm() -> Iterator[None]:
    """Turn a scheduler's SIGTERM into an exit that unwinds, so that progress is saved and drafts removed."""
    is_main = threading.current_thread() is threading.main_thread()
    if not is_main or signal.getsignal(signal.SIGTERM) != signal.SIG_DFL:
        yield
        return

    owner = os.getpid()

    def leave(number: int, frame: object) -> None:
        if os.getpid() != owner:  # A pool's forked worker has inherited this handler, and must simply end.
            signal.signal(number, signal.SIG_DFL)
            signal.raise_signal(number)
        if not _terminated.is_set():  # A second signal must not interrupt the saving.
            _terminated.set()
            exit_if_terminated()

    signal.signal(signal.SIGTERM, leave)
    try:
        yield
    finally:
        signal.signal(signal.SIGTERM, signal.SIG_DFL)
        _terminated.clear()


def exit_if_terminated() -> None:
    """Exit if SIGTERM has come. Passes ask after each task, since Python drops an exit in a finalizer."""
    if _terminated.is_set():
        raise SystemExit(128 + signal.SIGTERM)
