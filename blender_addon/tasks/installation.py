"""The tasks of the Install, Update and Remove Backend buttons."""

import os
import sys
from typing import Any

import bpy

from neuralpets_core.errors import PetError

from ..link.job import ProcessJob
from ..link.locate import INSTALLER
from ..live.overlay import overlay
from ..live.viewport import restart_backend
from ..preferences import preferences
from .task import Task, tasks

OFFLINE = "Blender's online access is off. Turn on Allow Online Access in Preferences > System > Network."


class _InstallerTask(Task):
    slot = "install"

    def find_program(self) -> list[str]:
        if busy := next((task for task in tasks.values() if task.is_active), None):
            raise PetError(f"{busy.title} is using the backend. Wait for it, or cancel it.")
        return [sys.executable, "-I", str(INSTALLER), "--json"]

    def new_job(self, *arguments: object) -> ProcessJob:
        return ProcessJob([*self.program, *map(str, arguments)])

    def finish(self, result: dict[str, Any]) -> None:
        self.summary = result["summary"]
        restart_backend()


class InstallTask(_InstallerTask):
    title, can_resume = "Installing", True

    def __init__(self) -> None:
        super().__init__()
        self.start()

    def start(self, *arguments: object) -> None:
        if not bpy.app.online_access:
            raise PetError(OFFLINE)
        super().start()

    def finish(self, result: dict[str, Any]) -> None:
        preferences().backend = ""  # another backend that was chosen would hide the new one
        super().finish(result)
        if os.environ.get("NEURALPETS_BACKEND"):
            self.summary += ". NEURALPETS_BACKEND names another backend, which is used until you unset it."


class Removal(_InstallerTask):
    title = "Removing"

    def __init__(self) -> None:
        super().__init__()
        overlay.stream.stop()  # Windows cannot delete a program that runs
        overlay.stream.supervisor.problem = "The backend is being removed."
        self.start("--remove")
