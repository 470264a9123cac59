"""Reads a scene's `Lighting`, quickly enough for every redraw."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import bpy
import numpy as np

from neuralpets_core.errors import PetError
from neuralpets_core.lighting import (
    LUMINANCE,
    MAX_LIGHTS,
    SKY_SHAPE,
    Light,
    Lighting,
    limit_lights,
    same_lighting,
    studio_lighting,
)
from neuralpets_core.progress import Progress, Report, ignore_progress

from ..access import pose_of, present
from ..geometry import read_array, transform_points
from ..parts import moved_objects, rigid_helpers, skin_objects
from ..pose import object_key
from . import changes
from .lamps import Lamp
from .meshes import MeshCache
from .panorama import render_panorama
from .scan import scan_lamps, scan_meshes
from .surroundings import SurroundingsBuilder
from .world import PanoramaSource, read_world, world_of

STUDIO_WARNING = "The scene has no light, so the animal is lit by a neutral studio."
DIM_WORLD = 0.06  # Blender's default grey world is 0.05, and is not meant as lighting


def read_lighting(rig: bpy.types.Object, report: Report = ignore_progress) -> Lighting:
    """The light on the animal of this armature, at the current frame."""
    return LightingReader(rig, report).read()


def render_here(world: bpy.types.World, frame: int, key: object) -> np.ndarray:
    """The `PanoramaSource` that waits for this Blender's own Cycles."""
    return render_panorama(world, frame)


class LightingReader:
    """It keeps names and no data blocks, so it outlives undo and reloading.

    Without a `panorama`, a world that needs one is rendered in this Blender, which cannot be done while a
    viewport draws.
    """

    def __init__(
        self,
        rig: bpy.types.Object,
        report: Report = ignore_progress,
        panorama: PanoramaSource | None = None,
    ) -> None:
        changes.start_recording()
        self._rig_key, self._report = object_key(rig), report
        self._panorama = panorama or render_here
        self._reported: set[str] = set()
        self._warnings: dict[str, dict[str, None]] = {}  # an ordered set for each stage of reading
        self._stage_warnings: dict[str, None] = {}
        self._meshes, self._scanned_at, self._graph = MeshCache(self._warn), 0, 0
        self._builder: SurroundingsBuilder | None = None
        self._lamps: list[tuple[Lamp, np.ndarray]] = []
        self._has_instanced_lamps = False
        # The session_uid of what can change without changing the light, or without changing the meshes.
        self._unlit: set[int] = set()
        self._lamps_and_world: set[int] = set()
        self._skins: list[Any] = []  # keys of `bpy.data.objects`
        self._world: tuple[list[Light], np.ndarray] = [], np.full((*SKY_SHAPE, 3), 0.5, np.float32)
        self._world_stamp: object = None
        self._studio = studio_lighting()
        self._lighting, self._read_at = self._studio, 0
        self._point, self._exposure = np.zeros(3), 1.0

    def read(self, depsgraph: bpy.types.Depsgraph | None = None) -> Lighting:
        """The light in `depsgraph`, by default the viewport's. It is the same object while it is equal."""
        depsgraph = depsgraph or bpy.context.evaluated_depsgraph_get()
        rig = bpy.data.objects.get(self._rig_key)
        if rig is None:
            raise PetError(
                f'The armature "{self._rig_key[0]}" is gone. Choose the armature of the pet again.'
            )
        if depsgraph.mode != "VIEWPORT":  # its changes are not recorded
            changes.reset()
        if depsgraph.as_pointer() != self._graph:
            self._graph, self._scanned_at, self._read_at = depsgraph.as_pointer(), 0, 0
        if self._read_at == changes.now() and self._world_stamp is not None:
            return self._lighting
        self._read_at = changes.now()
        builder = self._scan(rig, depsgraph)
        self._point, self._exposure = (
            self._centre(rig, depsgraph),
            _film_exposure(present(depsgraph.scene_eval)),
        )
        self._read_world(depsgraph)
        lighting = self._assemble(builder, self._point, self._exposure)
        if not same_lighting(lighting, self._lighting):
            self._lighting = lighting
        return self._lighting

    def read_instance(
        self, world_from_source: np.ndarray | None, depsgraph: bpy.types.Depsgraph | None = None
    ) -> Lighting:
        """The light on an instance of the animal, or on the animal itself for None."""
        lighting = self.read(depsgraph)
        if world_from_source is None:
            return lighting
        point = transform_points(world_from_source, self._point)
        return self._assemble(present(self._builder), point, self._exposure)

    @property
    def warnings(self) -> list[str]:
        """What could not be followed at the last read. `report` gets each warning only the first time."""
        return list(dict.fromkeys(warning for found in self._warnings.values() for warning in found))

    def _start_stage(self, stage: str) -> None:
        self._stage_warnings = self._warnings[stage] = {}

    def _warn(self, warning: str) -> None:
        self._stage_warnings[warning] = None
        if warning not in self._reported:
            self._reported.add(warning)
            self._report(Progress("Reading the light", warning=warning))

    def _scan(self, rig: bpy.types.Object, depsgraph: bpy.types.Depsgraph) -> SurroundingsBuilder:
        """Lists the lamps and the meshes again, as far as the changes call for it."""
        since, self._scanned_at = self._scanned_at, changes.now()
        if self._builder is None or changes.changed_since(since, self._unlit | self._lamps_and_world):
            self._start_stage("meshes")
            animal = {rig, *moved_objects(rig)}.difference(rigid_helpers(rig))
            scan = scan_meshes(depsgraph, animal, self._meshes, self._warn)
            self._builder = SurroundingsBuilder(scan, self._lighting.surroundings, self._warn)
            self._has_instanced_lamps = scan.has_instanced_lamps
            self._skins = [object_key(obj) for obj in skin_objects(rig)]
            objects = list(bpy.context.scene.objects)
            unlit = [obj for obj in animal if obj.type not in ("LIGHT", "EMPTY")]
            self._unlit = _uids(unlit + [obj for obj in objects if obj.type in ("CAMERA", "ARMATURE")])
            self._lamps_and_world = _uids([world_of(depsgraph), *(o for o in objects if o.type == "LIGHT")])
            since = 0
        if changes.changed_since(since, self._unlit):
            self._start_stage("lamps")
            self._lamps = scan_lamps(depsgraph, self._has_instanced_lamps, self._warn)
        return self._builder

    def _centre(self, rig: bpy.types.Object, depsgraph: bpy.types.Depsgraph) -> np.ndarray:
        """The middle of the animal's bounding box."""
        objects = bpy.data.objects
        skins = [objects[key].evaluated_get(depsgraph) for key in self._skins if objects.get(key)]
        boxes = [transform_points(s.matrix_world, np.array(s.bound_box)) for s in skins if s.is_evaluated]
        if not boxes:
            evaluated = rig.evaluated_get(depsgraph)
            joints = read_array(pose_of(evaluated).bones, "head", (3,)).astype(float)
            boxes = [transform_points(evaluated.matrix_world, joints if len(joints) else np.zeros((1, 3)))]
        points = np.concatenate(boxes)
        return (points.min(axis=0) + points.max(axis=0)) / 2

    def _read_world(self, depsgraph: bpy.types.Depsgraph) -> None:
        scene, world = present(depsgraph.scene_eval), world_of(depsgraph)
        stamp = world and (world.original.session_uid, changes.changed_at([world, world.node_tree]))
        if (stamp or ()) != self._world_stamp:
            self._start_stage("world")
            light = read_world(world, scene.frame_current, self._panorama, self._warn)
            self._world, self._world_stamp = (light, stamp or ()) if light else (self._world, None)

    def _assemble(self, builder: SurroundingsBuilder, point: np.ndarray, exposure: float) -> Lighting:
        self._start_stage("assembly")
        suns, sky = self._world
        lamps = [light for lamp, matrix in self._lamps if (light := lamp.placed(matrix, point))]
        surroundings, emitters = builder.build(point, exposure)
        lights = lamps + suns + emitters
        world_luminance = (sky.mean(axis=(0, 1)) + sum(sun.colour for sun in suns) / (4 * np.pi)) @ LUMINANCE
        # A lamp that is turned down to nothing is meant to leave the animal in the dark.
        if not (self._lamps or emitters or surroundings.emission.any()) and world_luminance < DIM_WORLD:
            self._warn(STUDIO_WARNING)
            lights, sky = list(self._studio.lights), self._studio.sky
        kept, full_sky = limit_lights(lights, sky, point)
        if len(lights) > len(kept):
            self._warn(
                f"The scene has more than {MAX_LIGHTS} lights. The weakest light the pet as part of the sky, "
                "so walls and ceilings block them."
            )
        exposed = tuple(replace(light, colour=light.colour * exposure) for light in kept)
        return Lighting(exposed, full_sky * np.float32(exposure), surroundings)


def _uids(blocks: Sequence[bpy.types.ID | None]) -> set[int]:
    """Of the blocks, their data and their node trees."""
    blocks = [*blocks, *(getattr(block, "data", None) for block in blocks)]
    blocks = [*blocks, *(getattr(block, "node_tree", None) for block in blocks)]
    return {block.original.session_uid for block in blocks if block}


def _film_exposure(scene: bpy.types.Scene) -> float:
    """Cycles multiplies its picture by it, which is the same as multiplying the light."""
    return scene.cycles.film_exposure if scene.render.engine == "CYCLES" else 1.0
