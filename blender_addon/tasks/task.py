"""Tasks: backend jobs that a timer polls, each with a scratch folder and a completion step."""

import tempfile
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import bpy

from neuralpets_core.errors import PetError

from ..link.job import BackendJob, ProcessJob
from ..live.viewport import redraw
from ..preferences import backend, blender_option
from ..properties import session_properties
from ..scene.model import save_blend
from ..scene.overrides import overriding

_SECONDS_BETWEEN_POLLS = 0.5
_PANEL_LABELS = {
    "pass --allow-scripts": "turn on Run Scripts",
    "pass --allow-missing-files": "turn on Skip Missing Files",
}
tasks: dict[str, "Task"] = {}  # the latest of each slot


def with_panel_labels(text: str) -> str:
    """Replaces command-line options in a backend message with the matching controls of the panels."""
    for option, label in _PANEL_LABELS.items():
        text = text.replace(option, label)
    return text


def may_run_scripts() -> bool:
    """True if this Blender runs the file's scripts too, or the user has turned on Run Scripts."""
    trusted = bpy.context.preferences.filepaths.use_scripts_auto_execute and not bpy.app.autoexec_fail
    return trusted or session_properties(bpy.context.window_manager).run_scripts


def _file_outputs() -> list[tuple[bpy.types.Node, str]]:
    """The compositor's File Output nodes, each with the name of its folder's property."""
    trees = [getattr(bpy.context.scene, "node_tree", None), *bpy.data.node_groups]
    nodes = [node for tree in trees if tree for node in tree.nodes if node.type == "OUTPUT_FILE"]
    return [(node, name) for node in nodes for name in ("base_path", "directory") if hasattr(node, name)]


def is_running(slot: str) -> bool:
    return slot in tasks and tasks[slot].is_active


class Task:
    slot = ""  # tasks of one slot run one after another
    title = ""
    can_resume = False

    def __init__(self) -> None:
        if is_running(self.slot):
            raise PetError(f"{tasks[self.slot].title} is still under way. Wait for it, or cancel it.")
        self.program = self.find_program()
        self._scratch = tempfile.TemporaryDirectory(prefix="neuralpets-task-", ignore_cleanup_errors=True)
        self.scratch = Path(self._scratch.name)
        self.summary = ""  # once it is done
        self.job: ProcessJob
        self._arguments: list[object] = []

    @property
    def is_active(self) -> bool:
        return self.job.is_active

    @property
    def seconds_left(self) -> float | None:
        return self.job.seconds_left

    def find_program(self) -> list[str]:
        if is_running("install"):
            raise PetError("The backend is being installed or removed. Wait for that, or cancel it.")
        return backend()

    def new_job(self, *arguments: object) -> ProcessJob:
        return BackendJob(self.program, arguments)

    def snapshot(self) -> Path:
        """Save a copy of the open file, with its unsaved changes, in the scratch folder."""
        path = self.scratch / f"{Path(bpy.data.filepath).stem or 'Untitled'}.blend"
        with ExitStack() as stack:
            for action in bpy.data.actions:
                if not action.users:  # Blender does not save unused actions
                    stack.enter_context(overriding(action, use_fake_user=True))
            for node, name in _file_outputs():  # left relative, they would write into the scratch folder
                stack.enter_context(overriding(node, **{name: bpy.path.abspath(getattr(node, name))}))
            save_blend(path)
        return path

    def scene_options(self) -> list[str]:
        return [*blender_option(), *["--allow-scripts"] * may_run_scripts()]

    def start(self, *arguments: object) -> None:
        self.job, self._arguments = self.new_job(*arguments), list(arguments)
        if (earlier := tasks.get(self.slot)) and earlier is not self:
            earlier.discard()
        tasks[self.slot] = self
        if not bpy.app.timers.is_registered(poll_tasks):
            bpy.app.timers.register(poll_tasks, persistent=True)

    def resume(self) -> None:
        """Continue from the snapshot that was taken when the task began."""
        self.program = self.find_program()
        self.start(*self._arguments)

    def poll(self) -> None:
        self.job.poll()
        try:
            self.on_poll()
            if self.job.state == "done":
                self.finish(self.job.result)
        except PetError as error:
            self.job.state, self.job.error = "failed", str(error)

    def on_poll(self) -> None:
        """Called at every poll, the last included."""

    def finish(self, result: dict[str, Any]) -> None:
        """Called once, if the job succeeds."""

    def discard(self) -> None:
        self.job.cancel()
        self._scratch.cleanup()
        if tasks.get(self.slot) is self:
            del tasks[self.slot]


def _status() -> list[object]:
    return [
        (task.job.state, task.job.progress, len(task.job.warnings), *task.job.devices.values())
        for task in tasks.values()
    ]


def poll_tasks() -> float | None:
    before = _status()
    if not bpy.app.is_job_running("RENDER"):
        for task in [task for task in tasks.values() if task.is_active]:
            task.poll()
    if _status() != before:
        redraw("UI")
        for window in bpy.context.window_manager.windows:
            for area in (area for area in window.screen.areas if area.type == "PREFERENCES"):
                area.tag_redraw()
    return _SECONDS_BETWEEN_POLLS if any(task.is_active for task in tasks.values()) else None


def discard_tasks() -> None:
    for task in list(tasks.values()):
        task.discard()
    if bpy.app.timers.is_registered(poll_tasks):
        bpy.app.timers.unregister(poll_tasks)
