"""Keeps a backend running: restarts it when it dies, and gives up when that is futile."""

import time
from collections.abc import Callable

from neuralpets_core.errors import PetError

from ..link.connection import Connection

_MAX_DEATHS = 3
_SECONDS_REMEMBERED = 60.0


class Keeper:
    def __init__(self, connect: Callable[[], Connection]) -> None:
        self._connect = connect
        self.connection: Connection | None = None
        self.problem = ""  # why there is no backend, until `stop`
        self._deaths: list[tuple[float, str]] = []

    @property
    def last_death(self) -> str:
        """Why the backend was restarted, if that was lately."""
        return self._recent_deaths()[-1][1] if self._recent_deaths() else ""

    def _recent_deaths(self) -> list[tuple[float, str]]:
        return [death for death in self._deaths if time.monotonic() - death[0] < _SECONDS_REMEMBERED]

    def running(self) -> Connection | None:
        if self.connection is None and not self.problem:
            try:
                self.connection = self._connect()
            except PetError as error:
                self.problem = str(error)
        return self.connection

    def lost(self, reason: str) -> None:
        never_started = not self.connection.device and self.connection.process.returncode >= 0
        self.connection = None
        self._deaths = [*self._recent_deaths(), (time.monotonic(), reason)]
        if never_started or len(self._deaths) >= _MAX_DEATHS:
            self.problem = reason

    def stop(self) -> None:
        """End the backend and forget its troubles. The next `running` starts afresh."""
        if self.connection:
            self.connection.close()
        self.connection, self.problem, self._deaths = None, "", []
