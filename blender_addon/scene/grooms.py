"""Every strand that Cycles renders, with its keys, material and attributes, copied out of a render."""

from collections.abc import Hashable
from dataclasses import dataclass, field, replace
from functools import cached_property

import bpy
import numpy as np

from neuralpets_core.geometry.curves import sample_splines, subsample_strands
from neuralpets_core.progress import Report
from neuralpets_core.srgb import linear_from_srgb

from ..materials.points import object_random, read_attribute, texture_space
from .access import curves_of, mesh_of, present
from .parts import animal_objects
from .shading import slot_material, used_nodes
from .strands import (
    animal_instances,
    count_strands,
    curve_keys,
    hair_systems,
    instance_owner,
    particle_key_count,
    particle_keys,
    rendered_curves,
)


@dataclass(frozen=True, eq=False)
class Groom:
    """One set of Hair Curves or one particle system. Strand s is curve s % C of instance s // C."""

    owner: bpy.types.Object
    surface_name: str  # of the object that it grows on, or ""
    material: bpy.types.Material | None
    keys: np.ndarray  # (K, 4): position and radius in object space
    first: np.ndarray  # (C,) each curve's first key
    counts: np.ndarray  # (C,)
    numbers: np.ndarray  # (C,) each curve's index in Cycles, which seeds its random number
    curve_attributes: dict[str, np.ndarray]  # those that the material reads
    key_attributes: dict[str, np.ndarray]
    uv_name: str
    world_from_object: np.ndarray = field(
        default_factory=lambda: np.eye(4, dtype=np.float32)[None]
    )  # (I, 4, 4)
    randoms: np.ndarray = field(default_factory=lambda: np.zeros(1, np.float32))  # (I,) for Object Info
    texture_space: tuple[np.ndarray, np.ndarray] | None = None  # particle hair has its emitter's
    widening: float = 1  # makes up for particle hair that was not read
    particle_system: str = ""

    def spline(self, curves: np.ndarray, along: np.ndarray) -> np.ndarray:
        return sample_splines(self.keys, self.first[curves], self.counts[curves], along)

    @cached_property
    def arc_lengths(self) -> np.ndarray:
        """(K, 1): the distance of each key from its root, along straight lines between the keys."""
        steps = np.linalg.norm(np.diff(self.keys[:, :3], axis=0, prepend=self.keys[:1, :3]), axis=1)
        steps[self.first] = 0
        total = np.nan_to_num(steps, posinf=0).cumsum(dtype=np.float64)
        return (total - total[self.first].repeat(self.counts)).astype(np.float32)[:, None]


def grooms_in(
    depsgraph: bpy.types.Depsgraph, rig: bpy.types.Object, max_strands: int, report: Report
) -> list[Groom]:
    """Beyond `max_strands`, only an even subset of the particle hair is read."""
    animal = set(animal_objects(rig))
    # A render puts an animated armature back on its keys, while the skin is where the viewport has it.
    viewport_from_render = rig.matrix_world @ rig.evaluated_get(depsgraph).matrix_world.inverted_safe()
    fraction = min(1.0, max_strands / max(count_strands(depsgraph, animal, report), 1))
    found: dict[Hashable, tuple[list[Groom], list[np.ndarray], list[float]]] = {}
    for instance in animal_instances(depsgraph, animal):
        obj, owner = present(instance.object), present(instance_owner(instance).original)
        curves, systems = rendered_curves(instance), hair_systems(instance)
        if not (curves or systems) or not owner.visible_camera:
            continue
        key = (owner, present(obj.data).as_pointer(), slot_material(obj, 0))
        if key not in found:
            grooms = [_hair_curves(obj, owner)] if curves and len(curves.curves) else []
            first_number = 0
            for system, drawn in systems:
                grooms.append(_particle_hair(obj, owner, system, drawn, fraction, first_number))
                first_number += len(drawn)
            found[key] = (grooms, [], [])
        found[key][1].append(np.array(viewport_from_render @ instance.matrix_world, np.float32))
        random = instance.random_id % 2**32 / 2**32 if instance.is_instance else object_random(owner)
        found[key][2].append(random)
    return [
        replace(groom, world_from_object=np.stack(matrices), randoms=np.array(randoms, np.float32))
        for grooms, matrices, randoms in found.values()
        for groom in grooms
        if len(groom.counts)
    ]


def _attribute_names(material: bpy.types.Material | None, uv_name: str) -> set[str]:
    """Those that the material may read."""
    names = set()
    for node in used_nodes(material):
        if node.type in ("TEX_IMAGE", "TEX_COORD", "UVMAP"):
            names.add(getattr(node, "uv_map", "") or uv_name)
        elif node.type in ("ATTRIBUTE", "VERTEX_COLOR"):
            names.add(getattr(node, "attribute_name", "") or getattr(node, "layer_name", ""))
    return names


def _hair_curves(obj: bpy.types.Object, owner: bpy.types.Object) -> Groom:
    """Cycles gives all the curves of an object its first material, and their first 2D attribute as UVs."""
    curves, material = curves_of(obj), slot_material(obj, 0)
    keys, offsets = curve_keys(curves)
    uv_names = (
        each.name for each in curves.attributes if (each.data_type, each.domain) == ("FLOAT2", "CURVE")
    )
    uv_name = next(uv_names, "")
    attributes: dict[str, dict[str, np.ndarray]] = {"CURVE": {}, "POINT": {}}
    for name in _attribute_names(material, uv_name):
        if (stored := curves.attributes.get(name)) and (values := read_attribute(stored)) is not None:
            attributes[stored.domain][name] = values
    surface = curves_of(owner).surface if owner.type == "CURVES" else owner
    return Groom(
        owner,
        surface.name if surface else "",
        material,
        keys,
        offsets[:-1],
        np.diff(offsets),
        np.arange(len(offsets) - 1),
        attributes["CURVE"],
        attributes["POINT"],
        uv_name,
    )


def _particle_hair(
    emitter: bpy.types.Object,
    owner: bpy.types.Object,
    system: bpy.types.ParticleSystem,
    drawn: range,
    fraction: float,
    first_number: int,
) -> Groom:
    settings, mesh = present(system.settings), mesh_of(emitter)
    material = slot_material(emitter, settings.material - 1)
    kept, count = subsample_strands(len(drawn), fraction), particle_key_count(settings)
    keys = particle_keys(emitter, system, drawn.start + kept, range(count))
    uv_name = next((layer.name for layer in mesh.uv_layers if layer.active_render), "")
    attributes = {
        name: values
        for name in _attribute_names(material, uv_name)
        if (values := _emitter_attribute(emitter, system, drawn.start + kept, name)) is not None
    }
    return Groom(
        owner,
        owner.name,
        material,
        keys.reshape(-1, 4),
        np.arange(len(kept)) * count,
        np.full(len(kept), count),
        first_number + kept,
        attributes,
        {},
        uv_name,
        texture_space=texture_space(present(emitter.original)),
        widening=len(drawn) / max(len(kept), 1),
        particle_system=system.name,
    )


def _emitter_attribute(
    emitter: bpy.types.Object, system: bpy.types.ParticleSystem, strands: np.ndarray, name: str
) -> np.ndarray | None:
    """A UV map or a byte colour of face corners at the roots. Cycles gives particle hair no others."""
    mesh, parents = mesh_of(emitter), list(system.particles)
    uv_map, colours = mesh.uv_layers.find(name), mesh.vertex_colors.find(name)
    if max(uv_map, colours) < 0 or not parents:
        return None
    modifiers = (each for each in emitter.modifiers if isinstance(each, bpy.types.ParticleSystemModifier))
    modifier = next(each for each in modifiers if each.particle_system == system)
    roots = [(parents[min(strand, len(parents) - 1)], strand) for strand in strands.tolist()]
    if uv_map >= 0:
        uv = system.uv_on_emitter
        values = [
            uv(modifier, particle=parent, particle_no=strand, uv_no=uv_map)[:] for parent, strand in roots
        ]
        return np.array(values, np.float32)
    colour = system.mcol_on_emitter
    values = [colour(modifier, parent, particle_no=strand, vcol_no=colours)[:] for parent, strand in roots]
    return linear_from_srgb(np.array(values, np.float32))
