"""Make Strands: the groom as a Hair Curves object that follows the skin, with a hair material."""

from typing import Any, Literal

import bpy
import numpy as np

from neuralpets_core.errors import PetError
from neuralpets_core.groom import strands
from neuralpets_core.groom.guides import steady_bend
from neuralpets_core.groom.water import WaterSimulation
from neuralpets_core.groom.wetness import Tufts

from .. import versions
from ..scene.access import curves_of, present, typed
from ..scene.geometry import read_positions, transform_points
from . import forces
from .colour import colours_at
from .settings import read_style, read_weather, settings_of
from .skin import FUR_MAP, read_coat, read_posed

_MADE_BY_GROOM = "neuralpets_strands"
_FOLLOW_SKIN = "Follow Skin"
_MATERIAL = "Groomed Fur"
_PROBE_OFFSET = 0.37  # of the coat's size


def _hair_material(solid_colour: np.ndarray) -> bpy.types.Material:
    """Reads the strands' own colour and roughness. One the user has edited is kept."""
    if existing := bpy.data.materials.get(_MATERIAL):
        return existing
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


def _deform_node_group() -> bpy.types.NodeTree:
    for tree in bpy.data.node_groups:
        if tree.get(_MADE_BY_GROOM):
            return tree
    tree = bpy.data.node_groups.new(_FOLLOW_SKIN, "GeometryNodeTree")
    tree[_MADE_BY_GROOM] = True
    interface = present(tree.interface)
    interface.new_socket("Geometry", in_out="INPUT", socket_type="NodeSocketGeometry")
    interface.new_socket("Geometry", in_out="OUTPUT", socket_type="NodeSocketGeometry")
    previous = tree.nodes.new("NodeGroupInput")
    for kind in ("GeometryNodeDeformCurvesOnSurface", "NodeGroupOutput"):
        node = tree.nodes.new(kind)
        node.location.x = previous.location.x + 220
        tree.links.new(previous.outputs[0], node.inputs[0])
        previous = node
    return tree


def set_attribute(
    curves: bpy.types.Curves,
    name: str,
    kind: Literal["FLOAT", "FLOAT2", "FLOAT_VECTOR", "FLOAT_COLOR"],
    domain: Literal["POINT", "CURVE"],
    values: np.ndarray,
) -> None:
    # The stubs' Attribute has no `data`.
    attribute: Any = curves.attributes.get(name) or curves.attributes.new(name, kind, domain)
    field = {"FLOAT": "value", "FLOAT_COLOR": "color"}.get(kind, "vector")
    attribute.data.foreach_set(field, np.ascontiguousarray(values, np.float32).ravel())


def bound_curves(skin: bpy.types.Object, points: np.ndarray, uvs: np.ndarray) -> bpy.types.Curves:
    curves = bpy.data.hair_curves.new(f"{skin.name} Fur")
    curves.add_curves([points.shape[1]] * len(points))
    set_attribute(curves, "position", "FLOAT_VECTOR", "POINT", points)
    set_attribute(curves, "surface_uv_coordinate", "FLOAT2", "CURVE", uvs)
    curves.surface, curves.surface_uv_map = skin, FUR_MAP
    return curves


def new_fur_object(skin: bpy.types.Object, curves: bpy.types.Curves) -> bpy.types.Object:
    fur = bpy.data.objects.new(curves.name, curves)
    editable = [owner for owner in skin.users_collection if not (owner.library or owner.override_library)]
    for collection in editable or [bpy.context.scene.collection]:
        collection.objects.link(fur)
    fur.parent = skin
    typed(fur.modifiers.new(_FOLLOW_SKIN, "NODES"), bpy.types.NodesModifier).node_group = _deform_node_group()
    return fur


def _undeformed_points(
    skin: bpy.types.Object, points: np.ndarray, uvs: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The rest points that Deform Curves on Surface maps to `points`, and which strands it can bind.

    The node moves each strand rigidly from the unmodified mesh to the evaluated one. Probe curves measure
    that transform. The skin is displaced meanwhile, so a probe stays still only if its UV is not found.
    """
    size = float(np.ptp(points, axis=(0, 1)).max())
    probes = (points[:, :1] + size * np.eye(4, 3, k=-1)).astype(np.float32)
    curves = bound_curves(skin, probes, uvs)
    probe, displace = (
        new_fur_object(skin, curves),
        typed(skin.modifiers.new("Probe Offset", "DISPLACE"), bpy.types.DisplaceModifier),
    )
    try:
        displace.direction, displace.mid_level, displace.strength = "X", 0, _PROBE_OFFSET * size
        evaluated = curves_of(probe.evaluated_get(bpy.context.evaluated_depsgraph_get()))
        moved = read_positions(evaluated).reshape(-1, 4, 3)
    finally:
        skin.modifiers.remove(displace)
        bpy.data.objects.remove(probe)
        bpy.data.hair_curves.remove(curves)
    axes = (moved[:, 1:] - moved[:, :1]) / size
    bound = (np.abs(moved - probes).max(axis=(1, 2)) > 1e-4 * size) & (np.abs(np.linalg.det(axes)) > 0.1)
    origins = moved[bound, :1] - (_PROBE_OFFSET * size, 0, 0)
    return probes[bound, :1] + (points[bound] - origins) @ np.linalg.inv(axes[bound]), bound


def strands_of(skin: bpy.types.Object) -> bpy.types.Object | None:
    """The Hair Curves object that Make Strands made for `skin`, or None."""
    return next((child for child in skin.children if child.get(_MADE_BY_GROOM)), None)


def _install(skin: bpy.types.Object, curves: bpy.types.Curves, solid_colour: np.ndarray) -> bpy.types.Object:
    """Making strands again keeps the object, with the materials and modifiers that the user gave it."""
    fur = strands_of(skin)
    for material in (list(curves_of(fur).materials) if fur else []) or [_hair_material(solid_colour)]:
        curves.materials.append(material)
    if fur is None:
        fur = new_fur_object(skin, curves)
        fur[_MADE_BY_GROOM] = True
        return fur
    old, fur.data = curves_of(fur), curves
    if not old.users:
        bpy.data.hair_curves.remove(old)
    return fur


def make_strands(skin: bpy.types.Object) -> bpy.types.Object:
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
    grown = strands.grow(coat, posed, style, roots, tufts, mask, bend, count)
    colours = (colours_at(evaluated, roots) * grown.shades[:, None]).clip(0.003, 1)

    local_from_world = np.linalg.inv(np.array(evaluated.matrix_world))
    local = transform_points(local_from_world, grown.points)
    uvs = roots.interpolate_corners(coat.uvs)
    points, bound = _undeformed_points(skin, local, uvs)
    if bound.mean() < 0.5:
        raise PetError(
            f'Strands cannot be bound to "{skin.name}", since its "{FUR_MAP}" overlaps itself. Apply the '
            "modifiers that copy faces (Mirror, Array, Solidify), then press Refit Fur."
        )
    curves = bound_curves(skin, points, uvs[bound])
    radii = grown.radii * np.cbrt(abs(np.linalg.det(local_from_world)))
    roughness = (0.6 - 0.5 * style.shine) * (1 - 0.65 * grown.wetness)
    set_attribute(curves, "radius", "FLOAT", "POINT", radii[bound])
    set_attribute(curves, "fur_colour", "FLOAT_COLOR", "CURVE", np.insert(colours, 3, 1, axis=1)[bound])
    set_attribute(curves, "fur_roughness", "FLOAT", "CURVE", roughness[bound])
    settings_of(skin).show_shells = False
    return _install(skin, curves, np.median(colours, axis=0))
