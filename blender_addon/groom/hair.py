"""Make Strands: the groom as a Hair Curves object that follows the skin, with a hair material."""

from typing import Any

import bpy
import numpy as np

from neuralpets_core.errors import PetError
from neuralpets_core.groom import strands
from neuralpets_core.groom.guides import steady_bend
from neuralpets_core.groom.water import WaterSimulation
from neuralpets_core.groom.wetness import Tufts

from .. import versions
from ..scene.geometry import read_positions, transform_points
from . import forces
from .colour import colours_at
from .settings import read_style, read_weather, settings_of
from .skin import FUR_MAP, read_coat, read_posed

_MADE_BY_GROOM = "neuralpets_strands"
_FOLLOW_SKIN = "Follow Skin"
_MATERIAL = "Groomed Fur"


def _hair_material(solid_colour: np.ndarray) -> Any:
    """Reads the strands' own colour and roughness. One the user has edited is kept."""
    if found := bpy.data.materials.get(_MATERIAL):
        return found
    material = bpy.data.materials.new(_MATERIAL)
    material.diffuse_color = (*solid_colour, 1)
    tree = versions.shader_tree(material)
    tree.nodes.clear()
    kinds = ("Attribute", "Attribute", "BsdfHairPrincipled", "BsdfDiffuse", "MixShader", "OutputMaterial")
    nodes = [tree.nodes.new(f"ShaderNode{kind}") for kind in kinds]
    for index, node in enumerate(nodes):
        node.location = (300 * (index // 2) + 200 * (index == 5), -400 * (index in (1, 3)))
    colour, roughness, hair, diffuse, mix, output = nodes
    colour.attribute_name, roughness.attribute_name = "fur_colour", "fur_roughness"
    hair.inputs["Radial Roughness"].default_value = 0.6
    # Fur scatters more than human hair does. Without this, pale coats go grey at Blender's usual bounces.
    mix.inputs[0].default_value = 0.4
    for source, target in (
        (colour.outputs["Color"], hair.inputs["Color"]),
        (colour.outputs["Color"], diffuse.inputs["Color"]),
        (roughness.outputs[2], hair.inputs["Roughness"]),
        (hair.outputs[0], mix.inputs[1]),
        (diffuse.outputs[0], mix.inputs[2]),
        (mix.outputs[0], output.inputs["Surface"]),
    ):
        tree.links.new(source, target)
    return material


def _follow_skin() -> Any:
    for tree in bpy.data.node_groups:
        if tree.get(_MADE_BY_GROOM):
            return tree
    made: Any = bpy.data.node_groups.new(_FOLLOW_SKIN, "GeometryNodeTree")
    made[_MADE_BY_GROOM] = True
    made.interface.new_socket("Geometry", in_out="INPUT", socket_type="NodeSocketGeometry")
    made.interface.new_socket("Geometry", in_out="OUTPUT", socket_type="NodeSocketGeometry")
    previous = made.nodes.new("NodeGroupInput")
    for kind in ("GeometryNodeDeformCurvesOnSurface", "NodeGroupOutput"):
        node = made.nodes.new(kind)
        node.location.x = previous.location.x + 220
        made.links.new(previous.outputs[0], node.inputs[0])
        previous = node
    return made


def set_attribute(curves: Any, name: str, kind: str, domain: str, values: np.ndarray) -> None:
    attribute = curves.attributes.get(name) or curves.attributes.new(name, kind, domain)
    field = {"FLOAT": "value", "FLOAT_COLOR": "color"}.get(kind, "vector")
    attribute.data.foreach_set(field, np.ascontiguousarray(values, np.float32).ravel())


def bound_curves(skin: Any, points: np.ndarray, uvs: np.ndarray) -> Any:
    curves: Any = bpy.data.hair_curves.new(f"{skin.name} Fur")
    curves.add_curves([points.shape[1]] * len(points))
    set_attribute(curves, "position", "FLOAT_VECTOR", "POINT", points)
    set_attribute(curves, "surface_uv_coordinate", "FLOAT2", "CURVE", uvs)
    curves.surface, curves.surface_uv_map = skin, FUR_MAP
    return curves


def new_fur_object(skin: Any, curves: Any) -> Any:
    fur: Any = bpy.data.objects.new(curves.name, curves)
    editable = [found for found in skin.users_collection if not (found.library or found.override_library)]
    for collection in editable or [bpy.context.scene.collection]:
        collection.objects.link(fur)
    fur.parent = skin
    fur.modifiers.new(_FOLLOW_SKIN, "NODES").node_group = _follow_skin()
    return fur


def _before_binding(skin: Any, points: np.ndarray, uvs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The points that Blender's binding will carry to `points`, and which strands it can bind at all.

    It moves each strand rigidly from the unmodified mesh to the evaluated one. Probes measure that move.
    With the skin pushed aside, a probe that stays where it was is one whose UV it could not find.
    """
    size = float(np.ptp(points, axis=(0, 1)).max())
    probes = (points[:, :1] + size * np.eye(4, 3, k=-1)).astype(np.float32)
    curves = bound_curves(skin, probes, uvs)
    probe, aside = new_fur_object(skin, curves), skin.modifiers.new("Aside", "DISPLACE")
    try:
        aside.direction, aside.mid_level, aside.strength = "X", 0, 0.37 * size
        evaluated = probe.evaluated_get(bpy.context.evaluated_depsgraph_get()).data
        moved = read_positions(evaluated).reshape(-1, 4, 3)
    finally:
        skin.modifiers.remove(aside)
        bpy.data.objects.remove(probe)
        bpy.data.hair_curves.remove(curves)
    axes = (moved[:, 1:] - moved[:, :1]) / size
    bound = (np.abs(moved - probes).max(axis=(1, 2)) > 1e-4 * size) & (np.abs(np.linalg.det(axes)) > 0.1)
    origins = moved[bound, :1] - (0.37 * size, 0, 0)
    return probes[bound, :1] + (points[bound] - origins) @ np.linalg.inv(axes[bound]), bound


def strands_of(skin: Any) -> Any:
    """The Hair Curves object that Make Strands made for `skin`, or None."""
    return next((child for child in skin.children if child.get(_MADE_BY_GROOM)), None)


def _install(skin: Any, curves: Any, solid_colour: np.ndarray) -> Any:
    """Making strands again keeps the object, with the materials and modifiers that the user gave it."""
    fur = strands_of(skin)
    for material in (fur and list(fur.data.materials)) or [_hair_material(solid_colour)]:
        curves.materials.append(material)
    if fur is None:
        fur = new_fur_object(skin, curves)
        fur[_MADE_BY_GROOM] = True
        return fur
    old, fur.data = fur.data, curves
    if not old.users:
        bpy.data.hair_curves.remove(old)
    return fur


def make_strands(skin: Any) -> Any:
    """Turn the groom as it is at this frame, with its water and steady wind, into Hair Curves."""
    depsgraph = bpy.context.evaluated_depsgraph_get()
    evaluated, count = skin.evaluated_get(depsgraph), settings_of(skin).strand_count
    coat, style = read_coat(evaluated), read_style(evaluated)
    roots = strands.choose_roots(coat, style, count)
    if not len(roots.triangles):
        raise PetError(f'No fur grows on "{skin.name}". Check its density, vertex groups and bald materials.')
    posed, scene = read_posed(evaluated, coat), depsgraph.scene
    tufts = Tufts(coat, coat.interpolate(roots, coat.points), style.clump_radius)
    mask = WaterSimulation(coat, tufts, read_weather(skin, scene)).mask(scene.frame_current)
    bend = steady_bend(forces.acceleration_at(depsgraph, style, posed.points, coat.size * posed.scale), style)
    hairs = strands.grow(coat, posed, style, roots, tufts, mask, bend, count)
    colours = (colours_at(evaluated, roots) * hairs.shades[:, None]).clip(0.003, 1)

    local_from_world = np.linalg.inv(np.array(evaluated.matrix_world))
    local = transform_points(local_from_world, hairs.points)
    uvs = roots.interpolate_corners(coat.uvs)
    points, bound = _before_binding(skin, local, uvs)
    if bound.mean() < 0.5:
        raise PetError(
            f'Strands cannot be bound to "{skin.name}", since its "{FUR_MAP}" overlaps itself. Apply the '
            "modifiers that copy faces (Mirror, Array, Solidify), then press Refit Fur."
        )
    curves = bound_curves(skin, points, uvs[bound])
    radii = hairs.radii * np.cbrt(abs(np.linalg.det(local_from_world)))
    roughness = (0.6 - 0.5 * style.shine) * (1 - 0.65 * hairs.wetness)
    set_attribute(curves, "radius", "FLOAT", "POINT", radii[bound])
    set_attribute(curves, "fur_colour", "FLOAT_COLOR", "CURVE", np.insert(colours, 3, 1, axis=1)[bound])
    set_attribute(curves, "fur_roughness", "FLOAT", "CURVE", roughness[bound])
    settings_of(skin).show_shells = False
    return _install(skin, curves, np.median(colours, axis=0))
