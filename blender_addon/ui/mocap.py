"""The Motion Capture panel: tracks from several cameras become an action on the armature."""

# mypy: disable-error-code="valid-type,misc"
from pathlib import Path

import bpy
from bpy.props import EnumProperty, FloatProperty, PointerProperty, StringProperty

from neuralpets_core.errors import PetError

from .. import versions
from ..scene.access import present
from ..tasks.reconstruction import Mocap
from ..tasks.task import is_running
from . import SidebarPanel
from .motion_operators import animated_rig
from .photos import FAMILIES
from .widgets import Reporting, paragraph, task_status


def _path_setting(name: str, description: str, subtype: str = "FILE_PATH") -> object:
    return StringProperty(
        name=name, description=description, subtype=subtype, options=versions.relative_path_options()
    )


class NeuralPetsMocap(bpy.types.PropertyGroup):
    tracks: _path_setting("Tracks", "A folder with a DeepLabCut or SLEAP file for each camera", "DIR_PATH")
    calibration: _path_setting("Calibration", "Anipose's TOML, or OpenCV-style JSON")
    markers: _path_setting("Markers", "Optional: a C3D file")
    names: _path_setting(
        "Names", "Optional: lines of keypoint = landmark, where the names are not recognised"
    )
    fps: FloatProperty(
        name="Frame Rate", description="Of the videos", default=60, min=1, max=10_000, options=set()
    )
    family: EnumProperty(name="Family", items=FAMILIES, options=set())


def _properties(context: bpy.types.Context) -> NeuralPetsMocap:
    return context.scene.neuralpets_mocap  # type: ignore[attr-defined]


def track_files(folder: Path) -> list[Path]:
    """In it, or else in the folders below it. Of several forms of one name, a CSV, and else an H5."""
    for depth in ("*", "*/*"):
        paths = [path for path in folder.glob(depth) if path.name[0] != "." and path.is_file()]
        h5, hdf5, csv, projects = (
            [path for path in paths if path.suffix.lower() == suffix]
            for suffix in (".h5", ".hdf5", ".csv", ".slp")
        )
        files = list({path.with_suffix(""): path for path in h5 + hdf5 + csv}.values())
        # SLEAP names its exports after the project.
        files += [p for p in projects if not any(str(f).startswith(f"{p.with_suffix('')}.") for f in files)]
        if len(files) > 1:
            return sorted(files)
    raise PetError(
        f"{folder} holds no track files. Choose the folder with a CSV, H5 or SLP file for each camera."
    )


class NEURALPETS_OT_mocap(Reporting, bpy.types.Operator):
    """Solve the animal's motion from the tracks, and bake it into a new action on this armature"""

    bl_idname, bl_label = "neuralpets.mocap", "Solve and Bake"

    @classmethod
    def poll(cls, context: bpy.types.Context) -> bool:
        return animated_rig(context) is not None and not is_running(Mocap.slot)

    def work(self, context: bpy.types.Context) -> None:
        mocap = _properties(context)
        given = {name: getattr(mocap, name) for name in ("tracks", "calibration", "markers", "names")}
        paths = {name: Path(bpy.path.abspath(text)).absolute() for name, text in given.items() if text}
        if not {"tracks", "calibration"} <= paths.keys():
            raise PetError("Choose the folder of tracks and the calibration first.")
        options = [f"--{name}={paths[name]}" for name in ("markers", "names") if name in paths]
        options += [f"--fps={mocap.fps}", f"--family={mocap.family.replace('auto', 'any')}"]
        Mocap(present(animated_rig(context)), track_files(paths["tracks"]), paths["calibration"], options)


class NEURALPETS_PT_mocap(SidebarPanel, bpy.types.Panel):
    bl_label, bl_order, bl_options = "Motion Capture", 60, {"DEFAULT_CLOSED"}

    def draw(self, context: bpy.types.Context) -> None:
        layout = self.layout
        layout.use_property_split, layout.use_property_decorate = True, False
        for name in ("tracks", "calibration", "fps", "family", "markers", "names"):
            layout.prop(_properties(context), name)
        if animated_rig(context) is None:
            paragraph(layout, "Select the armature that is to get the motion.", "INFO")
        layout.operator("neuralpets.mocap", icon="ACTION")
        task_status(layout, Mocap.slot)


_register, _unregister = bpy.utils.register_classes_factory(
    (NeuralPetsMocap, NEURALPETS_OT_mocap, NEURALPETS_PT_mocap)
)


def register() -> None:
    _register()
    bpy.types.Scene.neuralpets_mocap = PointerProperty(type=NeuralPetsMocap)  # type: ignore[attr-defined]


def unregister() -> None:
    del bpy.types.Scene.neuralpets_mocap  # type: ignore[attr-defined]
    _unregister()
