"""The groom as Blender stores it on a mesh object, where every setting can be keyed."""

# mypy: disable-error-code="valid-type"
from dataclasses import asdict, fields
from typing import Any

import bpy
import numpy as np
from bpy.props import (
    BoolProperty,
    FloatProperty,
    FloatVectorProperty,
    IntProperty,
    PointerProperty,
    StringProperty,
)

from neuralpets_core.groom.style import SETTINGS, Style
from neuralpets_core.groom.water import Weather

from .. import versions
from ..scene.access import present

BALD = "neuralpets_bald"  # the property of a material that grows no fur
_DROPS = "neuralpets_drops"


def _tag_update(owner: bpy.types.ID | bpy.types.PropertyGroup, context: bpy.types.Context) -> None:
    """Without this, a value set by a script never reaches the evaluated object."""
    present(owner.id_data).update_tag()


def _float_property(
    field: str, name: str, description: str, low: float = 0.0, high: float = 1.0, **options: Any
) -> Any:
    options = {"subtype": "FACTOR" if high == 1 else "NONE", "update": _tag_update} | options
    return FloatProperty(
        name=name, description=description, default=getattr(Style, field), min=low, max=high, **options
    )


def _distance_property(field: str, name: str, description: str) -> Any:
    return _float_property(field, name, description, 1e-6, 1e6, subtype="DISTANCE", step=0.1, precision=3)


class GroomSettings(bpy.types.PropertyGroup):
    has_fur: BoolProperty(options={"HIDDEN"})
    rest_from_local: FloatVectorProperty(size=9, default=(1, 0, 0, 0, 1, 0, 0, 0, 1), options={"HIDDEN"})
    forward: FloatVectorProperty(size=3, default=(0, -1, 0), options={"HIDDEN"})
    show_shells: BoolProperty(name="Shells", description="Draw the fur in the viewport", default=True)
    strand_count: IntProperty(
        name="Strands", description="How many strands to make", default=80_000, min=1, max=5_000_000
    )
    length_group: StringProperty(
        name="Length Group", description="Vertex group that scales the length", update=_tag_update
    )
    density_group: StringProperty(
        name="Density Group", description="Vertex group that thins the fur", update=_tag_update
    )
    texture: PointerProperty(
        type=bpy.types.Image,
        name="Texture",
        description="Colour of the fur, in place of the material's",
        update=_tag_update,
    )
    texture_map: StringProperty(
        name="UV Map", description="The texture's UV map, if not the usual one", update=_tag_update
    )

    length: _distance_property("length", "Length", "Length of the longest fur")
    density: _float_property("density", "Density", "Fraction of the strands that grow")
    thickness: _float_property("thickness", "Thickness", "Width of the strands", 0.05, 4)
    lean: _float_property("lean", "Lean", "How flat the fur is combed, from nose to tail")
    mess: _float_property("mess", "Mess", "Variation in direction, length and shade")
    curl_radius: _float_property(
        "curl_radius", "Curl Radius", "Radius of the curls, as a fraction of the length"
    )
    curl_frequency: _float_property("curl_frequency", "Curl Frequency", "Turns from root to tip", 0, 8)
    clump_radius: _distance_property("clump_radius", "Clump Radius", "Size of tufts and of drops")
    clumping: _float_property("clumping", "Clumping", "How much dry fur gathers in tufts")
    clump_shape: _float_property("clump_shape", "Clump Shape", "From cones to clumps that gather at the root")
    wetness: _float_property(
        "wetness", "Wetness", "Water on the whole coat, on top of rain and painted drops"
    )
    rain: _float_property("rain", "Rain", "Drops that land each second", 0, 5000, step=500, precision=0)
    dry_time: _float_property(
        "dry_time", "Dry Time", "Seconds that a drop takes to dry; 0 never dries", 0, 1e5
    )
    stiffness: _float_property(
        "stiffness", "Stiffness", "Oscillations per second; stiffer fur bends less", 1.5, 30
    )
    damping: _float_property("damping", "Damping", "How quickly the motion dies away", 0.15)
    gravity: _float_property("gravity", "Gravity", "How much the scene's gravity pulls", 0, 10)
    wind: _float_property("wind", "Wind", "How much Wind force fields blow", 0, 10)
    inertia: _float_property("inertia", "Inertia", "How much the animal's movement swings the fur", 0, 4)
    layers: IntProperty(
        name="Layers", description="Shells in the viewport", default=32, min=16, max=64, update=_tag_update
    )
    root_shadow: _float_property("root_shadow", "Root Shadow", "How dark the shells are at the root")
    shine: _float_property("shine", "Shine", "Strength of the highlight")


def register() -> None:
    """Safe to call again: headless work needs the settings without the rest of the add-on."""
    if not GroomSettings.is_registered:  # type: ignore[attr-defined]
        bpy.utils.register_class(GroomSettings)
        setattr(bpy.types.Object, SETTINGS, PointerProperty(type=GroomSettings))
        setattr(
            bpy.types.Material,
            BALD,
            BoolProperty(name="Bald", description="Grow no fur on this material", update=_tag_update),
        )


def unregister() -> None:
    delattr(bpy.types.Material, BALD)
    delattr(bpy.types.Object, SETTINGS)
    bpy.utils.unregister_class(GroomSettings)


def settings_of(skin: bpy.types.Object) -> GroomSettings:
    return getattr(skin, SETTINGS)


def read_style(skin: bpy.types.Object) -> Style:
    return Style(**{field.name: getattr(settings_of(skin), field.name) for field in fields(Style)})


def write_style(skin: bpy.types.Object, style: Style) -> None:
    for name, value in asdict(style).items():
        setattr(settings_of(skin), name, value)


def rest_from_local(skin: bpy.types.Object) -> np.ndarray:
    return np.array(settings_of(skin).rest_from_local, np.float32).reshape(3, 3)


def painted_drops(skin: bpy.types.Object) -> np.ndarray:
    """(D, 6): frame, centre in rest space, radius, water."""
    return np.array(skin.get(_DROPS, ()), np.float64).reshape(-1, 6)


def set_painted_drops(skin: bpy.types.Object, drops: np.ndarray) -> None:
    if len(drops):
        skin[_DROPS] = drops.ravel().tolist()
    else:
        skin.pop(_DROPS, None)
    skin.update_tag(refresh={"OBJECT"})


def keyed_curves(skin: bpy.types.Object) -> dict[str, bpy.types.FCurve]:
    """The F-curves of the settings, by the settings' names."""
    action = skin.animation_data and skin.animation_data.action
    curves = versions.action_fcurves(action, versions.assigned_slot(skin)) if action else []
    prefix = f"{SETTINGS}."
    return {
        curve.data_path.removeprefix(prefix): curve
        for curve in curves
        if curve.data_path.startswith(prefix) and not curve.mute
    }


def read_weather(skin: bpy.types.Object, scene: bpy.types.Scene) -> Weather:
    """Holds no Blender data, so it outlives an undo."""
    painted, style, curves = painted_drops(skin), read_style(skin), keyed_curves(skin)
    first = int(painted[:, 0].min(initial=scene.frame_start))
    frames = range(first, max(scene.frame_end, scene.frame_current, first) + 1)
    history = {
        name: [curves[name].evaluate(frame) for frame in frames] if name in curves else [getattr(style, name)]
        for name in ("rain", "dry_time")
    }
    fps = scene.render.fps / scene.render.fps_base
    return Weather(painted, scene.frame_start, fps, first, history["rain"], history["dry_time"])
