"""Making the viewport evaluate the skin as a render deforms it, and no fur. For a child Blender."""

from collections.abc import Iterable, Mapping

import bpy
import numpy as np

from .access import present
from .geometry import world_vertices
from .layers import instanced_collections, instancers_of, rendered_layers, scene_objects
from .parts import DEFORMERS, moved_objects
from .switches import OBJECT_SWITCHES, freeze_switch, is_animated

# Their viewport settings are kept, so that a pet fits the mesh that the user's viewport has.
_SUBDIVISIONS = {"SUBSURF", "MULTIRES"}
_KEEP_TOPOLOGY = {
    *DEFORMERS,
    *("CAST", "CLOTH", "CORRECTIVE_SMOOTH", "CURVE", "DISPLACE", "LAPLACIANDEFORM", "LAPLACIANSMOOTH"),
    *("MESH_CACHE", "SHRINKWRAP", "SIMPLE_DEFORM", "SMOOTH", "SOFT_BODY", "WARP", "WAVE"),
    *("VERTEX_WEIGHT_EDIT", "VERTEX_WEIGHT_MIX", "VERTEX_WEIGHT_PROXIMITY"),
}


def _show(obj: bpy.types.Object, modifier: bpy.types.Modifier, value: bool) -> None:
    freeze_switch(obj, modifier.path_from_id("show_viewport"), value)


def topology_modifiers(obj: bpy.types.Object) -> list[bpy.types.Modifier]:
    """Those that may add or remove geometry, subdivision and particles aside."""
    others = _KEEP_TOPOLOGY | _SUBDIVISIONS | {"PARTICLE_SYSTEM"}
    return [modifier for modifier in obj.modifiers if modifier.type not in others]


def _vertices(obj: bpy.types.Object) -> np.ndarray:
    return world_vertices(obj.evaluated_get(bpy.context.evaluated_depsgraph_get()))


def _enable_collections(objects: set[bpy.types.Object]) -> None:
    layers = list(rendered_layers(present(bpy.context.view_layer.layer_collection)))
    for layer in layers:
        if layer.hide_viewport:
            layer.hide_viewport = False
    for collection in {present(layer.collection) for layer in layers} | instanced_collections(objects):
        if collection.hide_viewport:
            collection.hide_viewport = False


def _disable_fur(obj: bpy.types.Object) -> None:
    """Blender evaluates no keys of a disabled object, so animated Hair Curves only lose their modifiers."""
    is_switched = any(is_animated(obj, path) for path in OBJECT_SWITCHES)
    if obj.type == "CURVES":
        freeze_switch(obj, "hide_viewport", not is_switched)
    for modifier in obj.modifiers:
        is_particles = modifier.type == "PARTICLE_SYSTEM" and not _places_objects(modifier)
        if is_particles or (obj.type == "CURVES" and is_switched):
            _show(obj, modifier, False)


def _places_objects(modifier: bpy.types.Modifier) -> bool:
    """Whether particles place armatures or skinned meshes, as those of a herd do."""
    assert isinstance(modifier, bpy.types.ParticleSystemModifier)
    settings = present(present(modifier.particle_system).settings)
    placed: Iterable[bpy.types.Object] = ()
    if settings.render_type == "COLLECTION" and settings.instance_collection:
        placed = settings.instance_collection.all_objects
    elif settings.render_type == "OBJECT" and settings.instance_object:
        placed = [settings.instance_object]
    return modifier.show_render and any(obj.find_armature() or obj.instance_collection for obj in placed)


def evaluate_skin_only(rig: bpy.types.Object) -> None:
    """Proxy switches, whether set, keyed or driven, no longer apply."""
    animal, objects = {rig, *moved_objects(rig)}, scene_objects()
    _enable_collections(objects)
    for obj in objects:
        _disable_fur(obj)
    solids = [obj for obj in animal if obj.type != "CURVES"]
    for obj in solids:
        freeze_switch(obj, "hide_viewport", False)
        for modifier in obj.modifiers:
            _show(obj, modifier, modifier.show_viewport)
    for instancer in instancers_of(animal):
        freeze_switch(instancer, "hide_viewport", False)
        if bpy.context.view_layer.objects.get(instancer.name) == instancer and instancer.hide_get():
            instancer.hide_set(False)
    follow_render_switches(solids)


def follow_render_switches(objects: Iterable[bpy.types.Object]) -> None:
    """Switch the deforming modifiers as the render has them in this frame."""
    for obj in objects:
        for modifier in obj.modifiers if obj.type != "CURVES" else ():
            if modifier.type in _KEEP_TOPOLOGY:
                _show(obj, modifier, modifier.show_render)


def use_render_topology(obj: bpy.types.Object) -> None:
    """Switch its other modifiers as the render has them. Nodes that only grow fur stay off, for speed."""
    for modifier in topology_modifiers(obj) if obj.type != "CURVES" else ():
        if modifier.show_render and not modifier.show_viewport:
            before = _vertices(obj)
            _show(obj, modifier, True)
            _show(obj, modifier, modifier.type != "NODES" or not np.array_equal(before, _vertices(obj)))
        else:
            _show(obj, modifier, modifier.show_render)


def fit_topology(vertex_counts: Mapping[bpy.types.Object, int]) -> None:
    """Give each object the render's modifiers, unless only others give the pet's number of vertices."""
    for obj, count in vertex_counts.items():
        modifiers = topology_modifiers(obj)
        viewport = [modifier.show_viewport for modifier in modifiers]
        use_render_topology(obj)
        render = [modifier.show_viewport for modifier in modifiers]
        animated = [is_animated(obj, modifier.path_from_id("show_render")) for modifier in modifiers]
        flipped = [shown != flips for shown, flips in zip(render, animated, strict=True)]
        for shown in (render, viewport, flipped, render) if modifiers else ():
            for modifier, value in zip(modifiers, shown, strict=True):
                _show(obj, modifier, value)
            if len(_vertices(obj)) == count:
                break


def disabled_deformer(obj: bpy.types.Object) -> str:
    """The name of a modifier that poses the object in renders and not in viewports, or ""."""
    modifiers = (each for each in obj.modifiers if each.type in DEFORMERS)
    return next((each.name for each in modifiers if each.show_render and not each.show_viewport), "")
