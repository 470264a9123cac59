"""A long command, run in the background and polled."""

import os
import tempfile
import time
from collections.abc import Sequence
from pathlib import Path
from typing import Any, Literal

from neuralpets_core.errors import PetError
from neuralpets_core.progress import Progress
from neuralpets_core.protocol.process import exit_reason, json_records, start
from neuralpets_core.version import require_backend_version

JobState = Literal["running", "stopping", "stopped", "failed", "done"]


class ProcessJob:
    """Its output goes to files, since a pipe would fill up and stall it while Blender is busy."""

    def __init__(self, argv: Sequence[str]) -> None:
        self.state: JobState = "running"
        self.progress = Progress("Starting")
        self.seconds_left: float | None = None  # of the stage
        self.warnings: list[str] = []
        self.devices: dict[str, str] = {}  # by what they are for
        self.result: dict[str, Any] = {}
        self.error = ""
        self.started = time.monotonic()
        self._logs = tempfile.TemporaryDirectory(prefix="neuralpets-job-", ignore_cleanup_errors=True)
        self._out, self._err = Path(self._logs.name, "out"), Path(self._logs.name, "err")
        self._log_offset = 0
        with self._out.open("wb") as out, self._err.open("wb") as err:
            self.process = start(argv, stdout=out, stderr=err)
        assert self.process.stdin
        self._stdin = self.process.stdin

    @property
    def is_active(self) -> bool:
        return self.state in ("running", "stopping")

    def cancel(self) -> None:
        """Closing its stdin makes the backend save its work and exit."""
        if self.state == "running":
            self.state = "stopping"
            self._stdin.close()

    def poll(self) -> None:
        if not self.is_active:
            return
        code = self.process.poll()
        with self._err.open("rb") as log:
            log.seek(self._log_offset, os.SEEK_SET)
            complete_lines, newline, _ = log.read().rpartition(b"\n")
        self._log_offset += len(complete_lines + newline)
        for record in json_records(complete_lines):
            self._apply_record(record)
        if code is not None:
            self._finish(code)

    def _apply_record(self, record: dict[str, Any]) -> None:
        if warning := record.get("warning"):
            if warning not in self.warnings:
                self.warnings.append(warning)
        elif device := record.get("device"):
            self.devices[device.partition(":")[0]] = device
        elif "stage" in record:
            self.progress = Progress(record["stage"], record["done"], record["total"], record["note"])
            self.seconds_left = record.get("seconds_left")

    def _finish(self, code: int) -> None:
        self._stdin.close()
        self.result = next(reversed(json_records(self._out.read_bytes())), {})
        if self.error:
            self.state = "failed"
        elif code == 0 and self.result:
            self.state = "done"
        elif self.state == "stopping":
            self.state = "stopped"
        else:
            self.state, self.error = "failed", exit_reason(code, self._err.read_text("utf-8", "replace"))
        self._logs.cleanup()


class BackendJob(ProcessJob):
    """A command of the backend. It is stopped if the backend is of another release."""

    def __init__(self, command: Sequence[str], arguments: Sequence[object]) -> None:
        name, *rest = map(str, arguments)
        self._is_first_record = True
        super().__init__(
            [*command, "serve", "--progress=json", "--run", name, "--json", "--progress=json", *rest]
        )

    def _apply_record(self, record: dict[str, Any]) -> None:
        if self._is_first_record:
            self._is_first_record = False
            try:
                require_backend_version(record)
            except PetError as error:
                self.error = str(error)
                self.cancel()
        super()._apply_record(record)
