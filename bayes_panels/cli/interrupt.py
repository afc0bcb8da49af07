"""Stopping promptly on Ctrl-C or a request to terminate."""

import os
import signal
import socket
import sys
import threading
import time
from types import TracebackType
from typing import Any

from bayes_panels.storage.atomic import discard_unfinished

GRACE, GRACE_WITH_WORKERS = 1.0, 5.0  # seconds
STOPS = (signal.SIGINT, signal.SIGTERM)


def _children() -> list[Any]:
    module = sys.modules.get("multiprocessing")
    return module.active_children() if module else []


class Watch:
    """Python sees a signal only between its own steps, which a compiler or a long kernel puts off, and a library may
    swallow the exception. So a thread hears the signal too, and ends the process if it has not unwound in time."""

    def __init__(self) -> None:
        self._heard = 0
        self._ear, self._mouth = socket.socketpair()

    def __enter__(self) -> None:
        self._mouth.setblocking(False)
        signal.set_wakeup_fd(self._mouth.fileno(), warn_on_full_buffer=False)
        for stop in STOPS:
            if signal.getsignal(stop) != signal.SIG_IGN:  # as in a background job
                signal.signal(stop, self._interrupt)
        threading.Thread(target=self._watch, daemon=True).start()

    def __exit__(self, kind: type | None, error: BaseException | None, trace: TracebackType | None) -> None:
        if self._heard:  # an interrupted library may raise anything
            sys.exit(128 + self._heard)

    def _interrupt(self, number: int, frame: Any) -> None:
        if not self._heard:  # a second one would only break off the cleaning up
            self._heard = number
            sys.unraisablehook = lambda _: None  # it may be raised inside a compiler's callback
            raise KeyboardInterrupt

    def _watch(self) -> None:
        while (number := self._ear.recv(1)[0]) not in STOPS:
            pass
        time.sleep(GRACE_WITH_WORKERS if _children() else GRACE)
        for child in _children():
            child.kill()
        discard_unfinished()
        if sys.stderr.isatty():
            os.write(2, b"\x1b[?25h\n")  # a progress bar hides the cursor
        os._exit(128 + number)
