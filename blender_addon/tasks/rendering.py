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
from ..properties import pet_properties, scene_properties
from .task import Task

_STILL_NAME = "Pet Render"


class CyclesComparison(Task):
    slot, title = "compare", "Compare"

    def __init__(self, rig: bpy.types.Object, camera: Camera, show: Callable[[], object]) -> None:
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
            *(f"--armature={rig.name}", f"--samples={scene_properties(bpy.context.scene).compare_samples}"),
            f"--lighting={pet_properties(rig).lighting}",
            *(f"--device={preferences().device}", *self.scene_options()),
        )

    def finish(self, result: dict[str, Any]) -> None:
        self.comparison = Comparison.load(result)
        self._show()


def rigs_to_render(view_layer: bpy.types.ViewLayer) -> list[bpy.types.Object]:
    rigs = [obj for obj in view_layer.objects if obj and obj.type == "ARMATURE"]
    return [rig for rig in rigs if pet_properties(rig).path and pet_properties(rig).render]


class FinalRender(Task):
    """The animation goes to the scene's output path. A still is only shown, as Blender's own is."""

    slot = "render"

    def __init__(
        self, scene: bpy.types.Scene, animation: bool, show: Callable[[bpy.types.Image], object]
    ) -> None:
        super().__init__()
        rigs = rigs_to_render(bpy.context.view_layer)
        if not rigs:
            raise PetError("No pet is enabled for rendering. Convert an animal, or import a pet.")
        if scene.camera is None:
            raise PetError("The scene has no camera. Add one and make it active (Ctrl+Numpad 0).")
        self.title, self.can_resume = "Render Animation" if animation else "Render Image", animation
        self._show = None if animation else show
        options = [f"--armature={rig.name}" for rig in rigs] + self.scene_options()
        options += [f"--lighting={pet_properties(rig).lighting}" for rig in rigs]
        options += [f"--shadow={scene_properties(scene).shadow}", f"--device={preferences().device}"]
        if animation:
            options += [f"--output={_output_path(scene)}", *["--resume"] * (not scene.render.use_overwrite)]
        else:
            options += [f"--output={self.scratch / 'still'}", f"--frames={scene.frame_current}", "--exr"]
        self.start("composite", *map(pet_path, rigs), f"--scene={self.snapshot()}", *options)

    def resume(self) -> None:
        """Skip only the frames that this task finished: other files at the output path may be older."""
        done = self.job.progress.done if self.job.progress.total else 0
        self.start(*self._arguments, *[f"--skip={done}"] * bool(done))

    def finish(self, result: dict[str, Any]) -> None:
        frames = result["frames"]
        if self._show:
            bpy.data.batch_remove(
                [old for old in bpy.data.images if old.name == _STILL_NAME and old.get(_STILL_NAME)]
            )
            image = bpy.data.images.load(frames[0])
            image.name, image.use_view_as_render, image[_STILL_NAME] = _STILL_NAME, True, True
            image.pack()  # the next render deletes the scratch folder
            self.summary = "The image is in the Image Editor as Pet Render. Save it with Image > Save As."
            self._show(image)
        else:
            self.summary = f"{len(frames)} frames are in {Path(frames[0]).parent}"


def _output_path(scene: bpy.types.Scene) -> str:
    path = scene.render.filepath
    if not path or (path.startswith("//") and not bpy.data.filepath):
        raise PetError(
            "The frames have no place to go. Save the file, or choose a folder in Output properties."
        )
    require_writable(Path(scene.render.frame_path()).parent)
    return bpy.path.abspath(path)
