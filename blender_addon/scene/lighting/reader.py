"""Reads a scene's `Lighting`, quickly enough for every redraw."""

from collections.abc import Iterable
from typing import Any

import bpy
import numpy as np

from neuralpets_core.errors import PetError
from neuralpets_core.lighting import (
    LUMINANCE,
    SKY_SHAPE,
    Light,
    Lighting,
    limit_lights,
    same_lighting,
    studio_lighting,
)
from neuralpets_core.progress import Progress, Report, ignore_progress

from ..access import pose_of
from ..geometry import read_array, transform_points
from ..parts import moved_objects, skin_objects
from ..pose import object_key
from . import changes
from .meshes import MeshCache
from .panorama import render_panorama
from .scan import Scan, scan_scene
from .surroundings import SurroundingsBuilder
from .world import PanoramaSource, read_world

STUDIO_WARNING = "The scene has no light, so the animal is lit by a neutral studio."
DIM_WORLD = 0.06  # Blender's default grey world is 0.05, and is not meant as lighting


def read_lighting(rig: bpy.types.Object, report: Report = ignore_progress) -> Lighting:
    """The light on the animal of this armature, at the current frame."""
    return LightingReader(rig, report).read()


class LightingReader:
    """It keeps names and no data blocks, so it outlives undo and reloading.

    `ignored` names objects that are no part of the scene's light. Without a `panorama`, a world that needs
    one is rendered in this Blender, which cannot be done while a viewport draws.
    """

    def __init__(
        self,
        rig: bpy.types.Object,
        report: Report = ignore_progress,
        panorama: PanoramaSource | None = None,
        ignored: Iterable[str] = (),
    ) -> None:
        changes.start_recording()
        self._rig_key, self._report, self._ignored = object_key(rig), report, set(ignored)
        self._panorama = panorama or (lambda world, frame, _: render_panorama(world, frame))
        self._reported: set[str] = set()
        self._meshes, self._builder = MeshCache(self._warn), SurroundingsBuilder(self._warn)
        self._scan, self._scanned_at, self._graph = Scan(), 0, 0
        self._animal: set[int] = set()  # the session_uid of what can change without changing the scan
        self._skins: list[Any] = []  # keys of `bpy.data.objects`
        self._world: tuple[list[Light], np.ndarray] = [], np.full((*SKY_SHAPE, 3), 0.5, np.float32)
        self._world_stamp: object = None
        self._studio = studio_lighting()
        self._lighting, self._read_at = self._studio, 0

    def read(self, depsgraph: bpy.types.Depsgraph | None = None) -> Lighting:
        """The light in `depsgraph`, by default the viewport's. It is the same object while it is equal."""
        depsgraph = depsgraph or bpy.context.evaluated_depsgraph_get()
        rig = bpy.data.objects.get(self._rig_key)
        if rig is None:
            raise PetError(
                f'The armature "{self._rig_key[0]}" is gone. Choose the armature of the pet again.'
            )
        if depsgraph.as_pointer() != self._graph:
            self._graph, self._scanned_at, self._read_at = depsgraph.as_pointer(), 0, 0
        if self._read_at == changes.now() and self._world_stamp is not None:
            return self._lighting
        self._read_at = changes.now()
        if changes.changed_since(self._scanned_at, self._animal):
            self._scan_scene(rig, depsgraph)
        point = self._centre(rig, depsgraph)
        self._read_world(depsgraph)
        lighting = self._assemble(point)
        if not same_lighting(lighting, self._lighting):
            self._lighting = lighting
        return self._lighting

    def _warn(self, warning: str) -> None:
        if warning not in self._reported:
            self._reported.add(warning)
            self._report(Progress("Reading the light", warning=warning))

    def _scan_scene(self, rig: bpy.types.Object, depsgraph: bpy.types.Depsgraph) -> None:
        self._scanned_at = changes.now()
        animal = {rig, *moved_objects(rig)}
        ignored = {bpy.data.objects[name] for name in self._ignored if name in bpy.data.objects}
        self._scan = scan_scene(depsgraph, animal | ignored, self._meshes, self._warn)
        self._skins = [object_key(obj) for obj in skin_objects(rig)]
        unlit = [obj for obj in animal if obj.type not in ("LIGHT", "EMPTY")]
        self._animal = {block.session_uid for obj in unlit for block in (obj, obj.data) if block}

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
        scene = depsgraph.scene_eval
        world = depsgraph.view_layer_eval.world_override or scene.world
        stamp = world and (world.original.session_uid, changes.changed_at([world, world.node_tree]))
        if (stamp or ()) != self._world_stamp:
            light = read_world(world, scene.frame_current, self._panorama, self._warn)
            self._world, self._world_stamp = (light, stamp or ()) if light else (self._world, None)

    def _assemble(self, point: np.ndarray) -> Lighting:
        suns, sky = self._world
        lamps = [light for lamp, matrix in self._scan.lamps if (light := lamp.placed(matrix, point))]
        surroundings, emitters = self._builder.build(self._scan, point)
        lights = lamps + suns + emitters
        world_luminance = (sky.mean(axis=(0, 1)) + sum(sun.colour for sun in suns) / (4 * np.pi)) @ LUMINANCE
        # A lamp that is turned down to nothing is meant to leave the animal in the dark.
        if not (self._scan.lamps or emitters or surroundings.emission.any()) and world_luminance < DIM_WORLD:
            self._warn(STUDIO_WARNING)
            return Lighting(self._studio.lights, self._studio.sky, surroundings)
        return Lighting(*limit_lights(lights, sky, point), surroundings)
