"""The tasks that fit an animal to photos, and solve motion from tracks."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import bpy

from neuralpets_core.errors import PetError
from neuralpets_core.motion.clip_player import ClipPlayer

from ..motion.animate import bake_clip, require_keyable
from ..motion.rig import read_body
from ..photos.model import append_animal
from ..preferences import blender_option
from ..ui.motion_settings import motion_of
from .task import Task


def _unused(path: Path) -> Path:
    """So that an earlier result, which may have been worked on, is never replaced."""
    names = (path.with_stem(f"{path.stem} {number}") if number > 1 else path for number in range(1, 10_000))
    return next(name for name in names if not name.exists())


class Fit(Task):
    slot, title = "fit", "Build Animal"

    def __init__(self, folder: Path, options: Sequence[str]) -> None:
        super().__init__()
        output = _unused(folder / f"{folder.name}.blend")
        self.start("fit", folder, f"--output={output}", *options, *blender_option())

    def finish(self, result: dict[str, Any]) -> None:
        append_animal(Path(result["output"]))
        bpy.ops.ed.undo_push(message=self.title)
        overlays = Path(result["photos"][0]["overlay"]).parent.name
        self.summary = (
            f"It covers the masks to an IoU of {result['iou']:.2f}. See {overlays}, beside the photos."
        )


class Mocap(Task):
    slot, title, can_resume = "mocap", "Motion Capture", True

    def __init__(
        self, rig: bpy.types.Object, tracks: Sequence[Path], calibration: Path, options: Sequence[str]
    ) -> None:
        super().__init__()
        require_keyable(rig)
        read_body(rig)  # a rig that is no quadruped is named before the work, not after it
        self._rig, self._frames = rig.session_uid, self.scratch / "take.npz"
        output = _unused(calibration.with_name(f"{calibration.parent.name}.bvh"))
        files = [f"--calibration={calibration}", f"--output={output}", f"--performance={self._frames}"]
        self.start("mocap", *files, *options, "--tracks", *tracks)

    def finish(self, result: dict[str, Any]) -> None:
        take = Path(result["output"])
        rig = next((found for found in bpy.data.objects if found.session_uid == self._rig), None)
        if rig is None:
            raise PetError(f"The armature is gone. The motion is in {take}.")
        settings = replace(motion_of(rig).motion_settings(), action=take.stem)
        list(bake_clip(rig, ClipPlayer.load(self._frames), settings))
        bpy.ops.ed.undo_push(message=self.title)
        self.summary = f"Saved as {take.name}, {result['reprojection_px']} px from the tracks."
