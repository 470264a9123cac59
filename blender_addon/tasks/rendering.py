"""Tasks that make pictures: the comparison with Cycles, and final frames."""

import json
from collections.abc import Callable
from pathlib import Path
from typing import Any

import bpy

from neuralpets_core.camera import Camera
from neuralpets_core.errors import PetError
from neuralpets_core.formats.dataset_arrays import camera_to_json
from neuralpets_core.formats.files import require_writable

from ..final.reference import held_pose
from ..live.binding import pet_path
from ..live.comparison import Comparison
from ..preferences import preferences
from .task import Task

_STILL = "Pet Render"


class Compare(Task):
    slot, title = "compare", "Compare"

    def __init__(self, rig: Any, camera: Camera, show: Callable[[], object]) -> None:
        super().__init__()
        self.comparison: Comparison | None = None
        self._show = show
        view = self.scratch / "view.json"
        view.write_text(
            json.dumps({"camera": camera_to_json(camera), "pose": held_pose(rig)}), encoding="ascii"
        )
        self.start(
            "compare",
            pet_path(rig),
            *(f"--scene={self.snapshot()}", f"--view={view}", f"--output={self.scratch}"),
            *(f"--armature={rig.name}", f"--samples={bpy.context.scene.neuralpets.compare_samples}"),
            *(f"--device={preferences().device}", *self.scene_options()),
        )

    def finish(self, result: dict[str, Any]) -> None:
        self.comparison = Comparison.load(result)
        self._show()


def rigs_to_render(view_layer: Any) -> list[Any]:
    rigs = [found for found in view_layer.objects if found and found.type == "ARMATURE"]
    return [rig for rig in rigs if rig.neuralpets.path and rig.neuralpets.render]


class Frames(Task):
    """The animation goes to the scene's output path. A still is only shown, as Blender's own is."""

    slot = "render"

    def __init__(self, scene: Any, animation: bool, show: Callable[[Any], object]) -> None:
        super().__init__()
        rigs = rigs_to_render(bpy.context.view_layer)
        if not rigs:
            raise PetError("No pet is enabled for rendering. Convert an animal, or import a pet.")
        if scene.camera is None:
            raise PetError("The scene has no camera. Add one and make it active (Ctrl+Numpad 0).")
        self.title, self.can_resume = "Render Animation" if animation else "Render Image", animation
        self._show = None if animation else show
        options = [f"--armature={rig.name}" for rig in rigs] + self.scene_options()
        options += [f"--shadow={scene.neuralpets.shadow}", f"--device={preferences().device}"]
        if animation:
            options += [f"--output={_output_of(scene)}", *["--resume"] * (not scene.render.use_overwrite)]
        else:
            options += [f"--output={self.scratch / 'still'}", f"--frames={scene.frame_current}", "--exr"]
        self.start("composite", *map(pet_path, rigs), f"--scene={self.snapshot()}", *options)

    def resume(self) -> None:
        """From the frame that it had reached: older frames at the output path are not its own."""
        done = self.job.progress.done if self.job.progress.total else 0
        self.start(*self._arguments, *[f"--skip={done}"] * bool(done))

    def finish(self, result: dict[str, Any]) -> None:
        frames = result["frames"]
        if self._show:
            bpy.data.batch_remove([old for old in bpy.data.images if old.name == _STILL and old.get(_STILL)])
            image: Any = bpy.data.images.load(frames[0])
            image.name, image.use_view_as_render, image[_STILL] = _STILL, True, True
            image.pack()  # the scratch folder goes with the next render
            self.summary = "The image is in the Image Editor as Pet Render. Save it with Image > Save As."
            self._show(image)
        else:
            self.summary = f"{len(frames)} frames are in {Path(frames[0]).parent}"


def _output_of(scene: Any) -> str:
    path = scene.render.filepath
    if not path or (path.startswith("//") and not bpy.data.filepath):
        raise PetError(
            "The frames have no place to go. Save the file, or choose a folder in Output properties."
        )
    require_writable(Path(scene.render.frame_path()).parent)
    return bpy.path.abspath(path)
