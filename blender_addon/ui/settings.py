"""The settings that the add-on keeps on armatures, actions, scenes and the session, and the live overlay."""

# mypy: disable-error-code="valid-type, attr-defined"
from collections.abc import Callable
from typing import Any

import bpy
from bpy.app.handlers import persistent
from bpy.props import BoolProperty, EnumProperty, FloatProperty, IntProperty, PointerProperty, StringProperty

from .. import versions
from ..live import viewport
from ..live.comparison import MODES
from ..live.overlay import overlay
from ..properties import session_properties
from ..scene.history import STRENGTH

_OVERRIDABLE = {"LIBRARY_OVERRIDABLE"}


def _setting(property_type: Callable[..., Any], name: str, description: str, **keywords: Any) -> Any:
    """A property that cannot be animated, and can be changed on a linked rig's override."""
    return property_type(
        name=name, description=description, override=_OVERRIDABLE, **{"options": set(), **keywords}
    )


def _path(name: str, description: str, subtype: str = "FILE_PATH", **keywords: Any) -> Any:
    options = versions.relative_path_options()
    return _setting(StringProperty, name, description, subtype=subtype, options=options, **keywords)


def _settings_changed(owner: bpy.types.PropertyGroup, context: bpy.types.Context) -> None:
    viewport.settings_changed()


def _redraw(owner: bpy.types.PropertyGroup, context: bpy.types.Context) -> None:
    viewport.redraw()


def _swing_changed(owner: bpy.types.PropertyGroup, context: bpy.types.Context) -> None:
    overlay.scene_changed()
    viewport.redraw()


class NeuralPetsRig(bpy.types.PropertyGroup):
    path: _path("Pet", "The pet that stands in for this animal", update=_settings_changed)
    show: _setting(
        BoolProperty,
        "Show Pet",
        "Show the pet in viewports in place of the animal's skin and fur. Turn it off to edit them",
        default=True,
        update=_settings_changed,
    )
    render: _setting(BoolProperty, "Render Pet", "Use the pet in this tab's final frames", default=True)
    lighting: _setting(
        EnumProperty,
        "Lighting",
        "The light that the pet is drawn in, in viewports and final frames",
        items=(
            ("scene", "Scene", "The scene's lamps and world, with the shadows of other objects"),
            ("captured", "As Captured", "The light that the pet was made in, whatever the scene's is now"),
        ),
        update=_redraw,
    )
    output: _path("Save As", "The pet to write. Leave it empty for one beside the .blend file")
    dataset: _path("Dataset", "The folder of views. Leave it empty for one beside the pet", "DIR_PATH")
    preset: _setting(
        EnumProperty,
        "Quality",
        "Quality against time",
        default="standard",
        items=(
            ("draft", "Draft", "A short training on a few small views"),
            ("standard", "Standard", "For animating and most shots"),
            ("final", "Final", "More views and a longer training, for close shots"),
            ("custom", "Custom", "Choose the numbers yourself"),
        ),
    )
    views: _setting(IntProperty, "Views", "Pictures that Cycles renders", default=160, min=4, max=50_000)
    size: _setting(
        IntProperty, "Size", "Width and height of each view", default=512, min=16, max=8192, subtype="PIXEL"
    )
    samples: _setting(IntProperty, "Samples", "Cycles samples of each view", default=4, min=1, max=4096)
    steps: _setting(IntProperty, "Steps", "Training steps, of one view each", default=1400, min=1, max=10**7)
    resolution: _setting(IntProperty, "Voxels", "Voxels along the animal", default=440, min=8, max=2048)
    dynamics: _setting(
        BoolProperty,
        "Hair Dynamics",
        "Learn how long hair swings: Hair Curves on springs, or particle hair with its own dynamics",
    )
    swing: FloatProperty(
        name="Swing",
        description="How strongly the long hair moves. At 0 it hangs still",
        min=0,
        max=2,
        soft_max=1.5,
        options=set(),
        get=lambda settings: settings.id_data.get(STRENGTH, 1.0),
        set=lambda settings, value: settings.id_data.__setitem__(STRENGTH, value),
        update=_swing_changed,
    )
    skip_missing_files: _setting(
        BoolProperty, "Skip Missing Files", "Convert without the files that are missing"
    )


class NeuralPetsScene(bpy.types.PropertyGroup):
    frame_rate: _setting(
        IntProperty,
        "Target Rate",
        "Frames a second that moving pets aim for, by lowering their resolution. At rest they sharpen",
        default=24,
        min=1,
        max=120,
    )
    compare_samples: _setting(IntProperty, "Samples", "Cycles samples of the comparison", default=32, min=1)
    shadow: _setting(
        EnumProperty,
        "Shadow",
        "What casts the pet's shadow, and shows in mirrors",
        items=(
            ("fur", "Fur", "The animal with its fur: a true shadow"),
            ("body", "Body", "The skin alone: quicker, and thinner"),
        ),
    )


class NeuralPetsSession(bpy.types.PropertyGroup):
    run_scripts: _setting(
        BoolProperty,
        "Run Scripts",
        "Let the backend run this file's scripts and Python drivers. Only if you trust it",
    )
    compare_mode: _setting(
        EnumProperty,
        "Mode",
        "How the two pictures are shown",
        items=[(mode, name, "") for mode, name in MODES.items()],
        update=_redraw,
    )
    wipe: _setting(
        FloatProperty,
        "Wipe",
        "Position of the divider. Cycles is on its left and the pet on its right",
        default=0.5,
        min=0,
        max=1,
        subtype="FACTOR",
        update=_redraw,
    )


_GROUPS: dict[type[bpy.types.ID], type[bpy.types.PropertyGroup]] = {
    bpy.types.Object: NeuralPetsRig,
    bpy.types.Scene: NeuralPetsScene,
    bpy.types.WindowManager: NeuralPetsSession,
}


@persistent
def _reset_run_scripts(*_: object) -> None:
    """Run Scripts applies to one file only, and a loaded file must not be able to turn it on."""
    for manager in bpy.data.window_managers:
        session_properties(manager).run_scripts = False


def register() -> None:
    for owner, group in _GROUPS.items():
        bpy.utils.register_class(group)
        owner.neuralpets = PointerProperty(type=group, override=_OVERRIDABLE)
    bpy.types.Action.neuralpets_capture = _setting(
        BoolProperty, "Learn From", "Take poses from this action for the pet to learn", default=True
    )
    bpy.app.handlers.load_post.append(_reset_run_scripts)
    viewport.register()


def unregister() -> None:
    viewport.unregister()
    bpy.app.handlers.load_post.remove(_reset_run_scripts)
    del bpy.types.Action.neuralpets_capture
    for owner, group in _GROUPS.items():
        del owner.neuralpets
        bpy.utils.unregister_class(group)
