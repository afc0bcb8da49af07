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

GRACE, GRACE_WITH_WORKERS = 1.0, 5.0  # These are in seconds.
STOP_SIGNALS = (signal.SIGINT, signal.SIGTERM)


def _children() -> list[Any]:
    module = sys.modules.get("multiprocessing")
    return module.active_children() if module else []


class Watch:
    """Ends the process promptly on a signal to stop.

    Python sees a signal only between bytecodes, which a compiler or a long kernel delays, and a library may swallow the
    exception. So a thread receives the signal too, and ends the process if it has not unwound in time.
    """

    def __init__(self) -> None:
        self._received = 0
        self._reader, self._writer = socket.socketpair()

    def __enter__(self) -> None:
        self._writer.setblocking(False)
        signal.set_wakeup_fd(self._writer.fileno(), warn_on_full_buffer=False)
        for stop in STOP_SIGNALS:
            if signal.getsignal(stop) != signal.SIG_IGN:  # A background job ignores Ctrl-C, and should go on doing so.
                signal.signal(stop, self._interrupt)
        threading.Thread(target=self._watch, daemon=True).start()

    def __exit__(self, kind: type | None, error: BaseException | None, trace: TracebackType | None) -> None:
        if self._received:  # An interrupted library may raise anything.
            sys.exit(128 + self._received)

    def _interrupt(self, number: int, frame: Any) -> None:
        if not self._received:  # A second interrupt would only break off the cleaning up.
            self._received = number
            sys.unraisablehook = lambda _: None  # The interrupt may be raised inside a compiler's callback.
            raise KeyboardInterrupt

    def _watch(self) -> None:
        while (number := self._reader.recv(1)[0]) not in STOP_SIGNALS:
            pass
        time.sleep(GRACE_WITH_WORKERS if _children() else GRACE)
        for child in _children():
            child.kill()
        discard_unfinished()
        if sys.stderr.isatty():
            os.write(2, b"\x1b[?25h\n")  # This shows the cursor, which a progress bar hides.
        os._exit(128 + number)
