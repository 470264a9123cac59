"""The strands that Cycles renders: Hair Curves, curves from geometry nodes, and particle hair."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import chain
from typing import TypeVar

import bpy
import numpy as np

from neuralpets_core.animal import Strands
from neuralpets_core.geometry.curves import particle_radii, resample, subsample_strands
from neuralpets_core.progress import Progress, Report, ignore_progress

from .access import curves_of, present, typed
from .geometry import read_array, read_positions, transform_points
from .overrides import set_known
from .parts import animal_objects
from .render_hook import run_as_render
from .skin import rest_position

MAX_STRANDS = 400_000
POINTS_PER_STRAND = 9  # particle hair has 2^n + 1 keys, so these fall on its keys
_DEFAULT_RADIUS = 0.005  # what Cycles gives curves that have no radius
_Result = TypeVar("_Result")


def read_strands(
    rig: bpy.types.Object,
    max_strands: int = MAX_STRANDS,
    report: Report = ignore_progress,
    objects: Iterable[bpy.types.Object] | None = None,
) -> Strands:
    """The animal's fur in rest space, or that of some of its `objects`."""
    with rest_position(rig):
        return read_posed_strands(rig, max_strands, report, objects)


def read_posed_strands(
    rig: bpy.types.Object,
    max_strands: int = MAX_STRANDS,
    report: Report = ignore_progress,
    objects: Iterable[bpy.types.Object] | None = None,
) -> Strands:
    """The animal's fur in world space, in the current pose."""
    animal = set(animal_objects(rig) if objects is None else objects)
    return with_render_depsgraph(lambda depsgraph: strands_in(depsgraph, animal, max_strands, report))


def with_render_depsgraph(read: Callable[[bpy.types.Depsgraph], _Result]) -> _Result:
    """Call `read` with the scene as a render evaluates it.

    A render replaces the last picture of the scene that it shows, and resets the unkeyed poses of the scene
    that it starts from. So it shows a linked copy, and starts from an empty scene.
    """
    images, context = set(bpy.data.images), bpy.context
    scene, layer = context.scene, context.view_layer
    copy, empty = typed(scene.copy(), bpy.types.Scene), bpy.data.scenes.new(".Neural Pets")

    def work(_: bpy.types.RenderEngine, depsgraph: bpy.types.Depsgraph) -> _Result:
        with context.temp_override(scene=scene, view_layer=layer):
            return read(depsgraph)

    try:
        for other in [other for other in copy.view_layers if other.name != layer.name]:
            copy.view_layers.remove(other)
        set_known(copy.render, resolution_x=4, resolution_y=4, resolution_percentage=100)
        with context.temp_override(scene=empty, view_layer=empty.view_layers[0]):
            return run_as_render(copy, work)
    finally:
        bpy.data.scenes.remove(copy)
        bpy.data.scenes.remove(empty)
        for image in set(bpy.data.images) - images:
            if image.type == "RENDER_RESULT":
                bpy.data.images.remove(image)


def instance_owner(instance: bpy.types.DepsgraphObjectInstance) -> bpy.types.Object:
    """The evaluated object that makes an instance, or the object itself if it is not instanced."""
    return present(instance.parent if instance.is_instance else instance.object)


def animal_instances(
    depsgraph: bpy.types.Depsgraph, animal: set[bpy.types.Object]
) -> Iterator[bpy.types.DepsgraphObjectInstance]:
    for instance in depsgraph.object_instances:
        if instance_owner(instance).original in animal:
            yield instance


def rendered_curves(instance: bpy.types.DepsgraphObjectInstance) -> bpy.types.Curves | None:
    obj = present(instance.object)
    return curves_of(obj) if obj.type == "CURVES" and instance.show_self else None


def hair_systems(
    instance: bpy.types.DepsgraphObjectInstance,
) -> list[tuple[bpy.types.ParticleSystem, range]]:
    """Each particle system that is drawn as hair, and its drawn strands: children replace parents."""
    obj, systems = present(instance.object), []
    for modifier in obj.modifiers if instance.show_particles else ():
        if (
            isinstance(modifier, bpy.types.ParticleSystemModifier)
            and modifier.show_render
            and obj.type == "MESH"
        ):
            system = present(modifier.particle_system)
            settings = present(system.settings)
            if settings.type == "HAIR" and settings.render_type == "PATH":
                parents, children = len(system.particles), len(system.child_particles)
                has_children = children and settings.child_type != "NONE"
                systems.append(
                    (system, range(parents, parents + children) if has_children else range(parents))
                )
    return systems


def count_strands(depsgraph: bpy.types.Depsgraph, animal: set[bpy.types.Object], report: Report) -> int:
    """It also warns of instanced meshes, which are neither skin nor strands."""
    total, mesh_instancers = 0, set()
    for instance in animal_instances(depsgraph, animal):
        total += len(curves.curves) if (curves := rendered_curves(instance)) else 0
        total += sum(len(drawn) for _, drawn in hair_systems(instance))
        owner = instance_owner(instance)
        if instance.is_instance and present(instance.object).type == "MESH" and owner.type != "CURVE":
            mesh_instancers.add(owner.name)
    for name in sorted(mesh_instancers):
        warning = f'"{name}" instances meshes, which the pet may miss. Make them real (Realize Instances).'
        report(Progress("Reading the fur", warning=warning))
    return total


def strands_in(
    depsgraph: bpy.types.Depsgraph,
    animal: set[bpy.types.Object],
    max_strands: int,
    report: Report = ignore_progress,
) -> Strands:
    fraction = min(1.0, max_strands / max(count_strands(depsgraph, animal, report), 1))
    pieces = [np.empty((0, POINTS_PER_STRAND, 4), np.float32)]
    for instance in animal_instances(depsgraph, animal):
        world_from_object = np.array(instance.matrix_world)
        local = [_particle_hair(present(instance.object), *hair, fraction) for hair in hair_systems(instance)]
        if (curves := rendered_curves(instance)) and len(curves.curves):
            local.append(_hair_curves(curves, fraction))
        for piece in local:
            piece[..., :3] = transform_points(world_from_object, piece[..., :3])
            piece[..., 3] *= np.cbrt(abs(np.linalg.det(world_from_object[:3, :3])))
            pieces.append(piece)
    strands = np.concatenate(pieces)
    strands = strands[np.isfinite(strands).all(axis=(1, 2)) & (strands[..., 3].max(axis=1) > 0)]
    return Strands(strands[..., :3].copy(), strands[..., 3].clip(min=0))


def curve_keys(curves: bpy.types.Curves) -> tuple[np.ndarray, np.ndarray]:
    """Positions and radii (K, 4) in object space, and each curve's first key followed by K."""
    offsets = read_array(curves.curve_offset_data, "value", dtype=np.int32)
    keys = np.full((offsets[-1], 4), _DEFAULT_RADIUS, np.float32)
    keys[:, :3] = read_positions(curves)
    if isinstance(radius := curves.attributes.get("radius"), bpy.types.FloatAttribute):
        radii = read_array(radius.data, "value")
        keys[:, 3] = radii if radius.domain == "POINT" else radii.repeat(np.diff(offsets))
    return keys, offsets


def _hair_curves(curves: bpy.types.Curves, fraction: float) -> np.ndarray:
    """(S, POINTS_PER_STRAND, 4): position and radius in object space."""
    keys, offsets = curve_keys(curves)
    counts = np.diff(offsets)
    kept = subsample_strands(len(counts), fraction)
    keys[:, 3] *= len(counts) / len(kept)
    kept = kept[counts[kept] > 1]
    return resample(keys, offsets[kept], counts[kept], POINTS_PER_STRAND)


def particle_key_count(settings: bpy.types.ParticleSettings) -> int:
    return 2**settings.render_step + 1 + (settings.kink_extra_steps if settings.kink == "SPIRAL" else 0)


def particle_keys(
    emitter: bpy.types.Object, system: bpy.types.ParticleSystem, strands: np.ndarray, steps: Sequence[int]
) -> np.ndarray:
    """(S, len(steps), 4): position and radius in object space."""
    settings, position = present(system.settings), system.co_hair
    keys = (
        position(emitter, particle_no=strand, step=step)[:] for strand in strands.tolist() for step in steps
    )
    points = np.fromiter(chain.from_iterable(keys), np.float32, len(strands) * len(steps) * 3)
    points = points.reshape(-1, len(steps), 3)
    for step in range(1, len(steps)):  # past the end of a shortened strand, Blender returns zeros
        ended = ~points[:, step].any(axis=1)
        points[ended, step] = points[ended, step - 1]
    points = transform_points(emitter.matrix_world.inverted_safe(), points)
    scale = settings.radius_scale / 2  # the "radii" are diameters
    root, tip = settings.root_radius * scale, settings.tip_radius * scale
    radii = particle_radii(points, root, tip, settings.shape, settings.use_close_tip)
    return np.concatenate([points, radii[..., None]], axis=2)


def _particle_hair(
    emitter: bpy.types.Object, system: bpy.types.ParticleSystem, drawn: range, fraction: float
) -> np.ndarray:
    """(S, POINTS_PER_STRAND, 4): position and radius in object space."""
    count = particle_key_count(present(system.settings))
    steps = np.linspace(0, count - 1, min(count, POINTS_PER_STRAND)).round().astype(int).tolist()
    kept = drawn.start + subsample_strands(len(drawn), fraction)
    keys = particle_keys(emitter, system, kept, steps)
    keys[..., 3] *= len(drawn) / max(len(kept), 1)
    keys = keys[(keys[:, 0, :3] != keys[:, -1, :3]).any(axis=1)]
    first, counts = np.arange(len(keys)) * len(steps), np.full(len(keys), len(steps))
    return resample(keys.reshape(-1, 4), first, counts, POINTS_PER_STRAND)
