"""Keeps a backend running. It restarts one that dies, unless it never started or keeps crashing."""

import time
from collections.abc import Callable

from neuralpets_core.errors import PetError

from ..link.connection import Connection

_MAX_CRASHES = 3
_CRASH_WINDOW_SECONDS = 60.0


class Supervisor:
    def __init__(self, connect: Callable[[], Connection]) -> None:
        self._connect = connect
        self.connection: Connection | None = None
        self.problem = ""  # why there is no backend, until `stop`
        self._crashes: list[tuple[float, str]] = []

    @property
    def last_crash(self) -> str:
        """Why the backend was restarted, if that happened in the last minute."""
        return self._recent_crashes()[-1][1] if self._recent_crashes() else ""

    def _recent_crashes(self) -> list[tuple[float, str]]:
        return [crash for crash in self._crashes if time.monotonic() - crash[0] < _CRASH_WINDOW_SECONDS]

    def ensure_running(self) -> Connection | None:
        if self.connection is None and not self.problem:
            try:
                self.connection = self._connect()
            except PetError as error:
                self.problem = str(error)
        return self.connection

    def record_crash(self, reason: str) -> None:
        assert self.connection
        never_started = not self.connection.device and self.connection.process.returncode >= 0
        self.connection = None
        self._crashes = [*self._recent_crashes(), (time.monotonic(), reason)]
        if never_started or len(self._crashes) >= _MAX_CRASHES:
            self.problem = reason

    def stop(self) -> None:
        """End the backend and clear its errors. The next `ensure_running` starts a new one."""
        if self.connection:
            self.connection.close()
        self.connection, self.problem, self._crashes = None, "", []
