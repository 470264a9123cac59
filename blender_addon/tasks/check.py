"""The Test Backend task, which runs `neuralpets doctor`."""

from typing import Any

from ..preferences import blender_option, preferences
from .task import Task


class BackendCheck(Task):
    slot, title = "check", "Test"

    def __init__(self) -> None:
        super().__init__()
        self.start("doctor", f"--device={preferences().device}", *blender_option())

    def finish(self, result: dict[str, Any]) -> None:
        device = result["checks"][result["device"]]["detail"].removeprefix("kernels run on ")
        self.summary = f"Backend {result['version']} works, on {result['device'].upper()}: {device}"
