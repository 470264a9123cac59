"""Instant Pet, Convert, and Convert's two halves on their own: Export Dataset and Train."""

import re
from functools import lru_cache
from pathlib import Path
from typing import Any

import bpy

from neuralpets_core.errors import PetError
from neuralpets_core.formats.dataset_folder import DatasetFolder
from neuralpets_core.formats.files import require_writable
from neuralpets_core.formats.pet_header import read_pet_header

from ..live import binding
from ..live.overlay import overlay
from ..live.viewport import settings_changed
from ..preferences import preferences
from ..properties import is_captured, pet_properties
from ..scene.model import scene_armatures
from .estimate import conversion_plan, estimate, format_duration
from .preflight import preflight, short_list
from .task import Task

_TITLES = {"convert": "Convert", "capture": "Export Dataset", "train": "Train", "instant": "Instant Pet"}
_CAPTURING, _TRAINING = "Rendering views", "Training"
_MIN_CALIBRATION_SECONDS = 60


def output_path(rig: bpy.types.Object) -> Path:
    """The chosen file, else one named after the .blend and beside it."""
    blend = Path(bpy.data.filepath or Path.home() / "Neural Pets" / "Untitled.blend")
    safe_name = re.sub(r'[\\/:*?"<>|\x00-\x1f]', "_", rig.name)
    name = (
        f"{blend.stem}.pet"
        if bpy.data.filepath and len(scene_armatures()) < 2
        else f"{blend.stem} {safe_name}.pet"
    )
    chosen = binding.resolve(rig, pet_properties(rig).output) or blend.parent / name
    if chosen.is_dir():
        return chosen / name
    return chosen if chosen.suffix.lower() == ".pet" else chosen.with_name(f"{chosen.name}.pet")


def dataset_path(rig: bpy.types.Object) -> Path:
    return binding.resolve(rig, pet_properties(rig).dataset) or output_path(rig).with_suffix(".dataset")


def is_instant(pet: Path) -> bool:
    """Whether the file is a pet that was never trained."""
    try:
        return _is_instant(pet, pet.stat().st_mtime_ns)
    except OSError:
        return False


@lru_cache(maxsize=8)  # panels ask at every redraw
def _is_instant(pet: Path, modified: int) -> bool:
    try:
        notes = read_pet_header(pet).record.get("notes")
    except PetError:
        return False
    return isinstance(notes, dict) and notes.get("steps") == 0


def is_unfinished(output: Path) -> bool:
    """Whether an earlier conversion left work that Convert can resume."""
    manifest = DatasetFolder(output.with_suffix(".dataset")).manifest
    if output.with_name(f"{output.name}.checkpoint").is_file():
        return True
    if not (manifest.is_file() and output.is_file()):
        return manifest.is_file()
    return is_instant(output) and manifest.stat().st_mtime >= output.stat().st_mtime


def _action_options(names: tuple[str, ...]) -> list[str]:
    chosen = [name for name in names if is_captured(bpy.data.actions[name])]
    if len(chosen) == len(names):
        return []
    if dashed := [name for name in chosen if name.startswith("-")]:
        raise PetError(
            f"Rename {short_list(dashed)} to begin with something other than a dash, or tick every action."
        )
    return ["--actions", *chosen]


class Conversion(Task):
    slot = "convert"
    can_resume = True

    def __init__(self, rig: bpy.types.Object, command: str = "convert") -> None:
        super().__init__()
        self.title, self._command_name = _TITLES[command], command
        self._rig = rig.session_uid, bpy.data.filepath, rig.name
        self._preview = self.scratch / "preview.pet"
        settings = pet_properties(rig)
        self._plan = conversion_plan(settings)
        self.output = dataset_path(rig) if command == "capture" else output_path(rig)
        if command == "instant":
            require_writable(self.output.parent)
            options = [f"--output={self.output}", "--preset=instant", *self._capture_options(rig)]
            self.start("convert", self.snapshot(), *options)
            return
        require_writable(self.output.parent, int(estimate(self._plan).disk_bytes))
        custom = settings.preset == "custom"
        options = [f"--output={self.output}", f"--preset={'standard' if custom else settings.preset}"]
        options.append(f"--device={preferences().device}")
        if command != "capture":
            options += [f"--preview={self._preview}", "--resume"]
            options += [f"--{name}={getattr(settings, name)}" for name in ("steps", "resolution") if custom]
        if command == "train":
            DatasetFolder(dataset_path(rig)).read_manifest()
            self.start(command, dataset_path(rig), *options)
        else:
            options += [
                f"--{name}={getattr(settings, name)}" for name in ("views", "size", "samples") if custom
            ]
            options += ["--dynamics"] * settings.dynamics + self._capture_options(rig)
            self.start(command, self.snapshot(), *options)

    def _capture_options(self, rig: bpy.types.Object) -> list[str]:
        report, skips_missing = preflight(rig), pet_properties(rig).skip_missing_files
        if report.error:
            raise PetError(report.error)
        if report.missing_files and not skips_missing:
            raise PetError(
                f"Files are missing: {short_list(report.missing_files)}. Use File > External Data > "
                "Find Missing Files, or turn on Skip Missing Files."
            )
        options = [
            f"--armature={rig.name}",
            *self.scene_options(),
            *["--allow-missing-files"] * skips_missing,
        ]
        return options + _action_options(report.actions)

    @property
    def seconds_left(self) -> float | None:
        remaining, stage = self.job.seconds_left, self.job.progress.stage
        if remaining is None or stage not in (_CAPTURING, _TRAINING):
            return None
        trains_next = stage == _CAPTURING and self._command_name == "convert"
        return remaining + trains_next * estimate(self._plan, 1, preferences().training_pace).training_seconds

    def _find_rig(self) -> bpy.types.Object | None:
        uid, file, name = self._rig
        rigs = [obj for obj in bpy.data.objects if obj.type == "ARMATURE"]
        same = [rig for rig in rigs if rig.session_uid == uid]
        reopened = [rig for rig in rigs if file and (bpy.data.filepath, rig.name) == (file, name)]
        return next(iter(same + reopened), None)

    def on_poll(self) -> None:
        overlay.previews.clear()
        if self.is_active and self._preview.is_file() and (rig := self._find_rig()):
            overlay.previews[rig.session_uid] = self._preview
        progress, remaining = self.job.progress, self.job.seconds_left
        if (
            remaining
            and progress.stage in (_CAPTURING, _TRAINING)
            and 0.3 < progress.done / progress.total < 0.9
        ):
            stage_seconds, expected = remaining / (1 - progress.done / progress.total), estimate(self._plan)
            if stage_seconds > _MIN_CALIBRATION_SECONDS and progress.stage == _CAPTURING:
                preferences().capture_pace = stage_seconds / expected.capture_seconds
            elif stage_seconds > _MIN_CALIBRATION_SECONDS:
                preferences().training_pace = stage_seconds / expected.training_seconds

    def finish(self, result: dict[str, Any]) -> None:
        if self._command_name == "capture":
            self.summary = f"{self.output.name} holds {result['views']} views of {result['poses']} poses."
            return
        duration = format_duration(result["seconds"])
        self.summary = f"{self.output.name}: {result['bytes'] / 1e6:.1f} MB, made in {duration}."
        if "psnr" in result:
            self.summary += f" PSNR {result['psnr']:.1f} dB against Cycles, in poses it never saw."
        if rig := self._find_rig():
            binding.bind(rig, self.output)
            settings_changed()
            if bpy.ops.ed.undo_push.poll():  # which also marks the file as changed
                bpy.ops.ed.undo_push(message="Bind Neural Pet")
