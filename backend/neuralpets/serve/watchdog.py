"""Stops a long command when the process that started it cancels it or dies."""

import _thread
import os
import signal
import sys
import threading
import time

_SECONDS_TO_SAVE = 60


def stop_when_stdin_closes() -> None:
    """The parent cancels by closing the pipe, and its death closes it too. The work stops as at Ctrl-C."""
    pipe = os.dup(0)
    with open(os.devnull, "rb") as null:  # noqa: PTH123
        os.dup2(null.fileno(), 0)  # on Windows, a pending read of stdin blocks the loading of libraries
    threading.Thread(target=_watch, args=(pipe,), daemon=True).start()


def _watch(pipe: int) -> None:
    while os.read(pipe, 4096):
        pass
    if sys.platform == "win32":
        _thread.interrupt_main(signal.SIGTERM)
    else:
        signal.pthread_kill(threading.main_thread().ident or 0, signal.SIGTERM)
    time.sleep(_SECONDS_TO_SAVE)
    os._exit(1)
