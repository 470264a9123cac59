"""Setting up the scene: only the animal is visible, on a turntable. For a child Blender."""

from collections.abc import Sequence

import bpy
import numpy as np
from mathutils import Matrix

from neuralpets_core.progress import Progress, Report

from .. import versions
from ..motion.keys import key_values
from ..scene.access import pose_of, present
from ..scene.evaluation import evaluate_skin_only
from ..scene.parts import animal_objects, constraint_targets, moved_objects, movers
from ..scene.switches import freeze_switch
from .fog import remove_fog

_SIMULATIONS = {"CLOTH", "SOFT_BODY"}


def _helpers(rig: bpy.types.Object, animal: set[bpy.types.Object]) -> set[bpy.types.Object]:
    """Unrendered objects that shape the animal without being moved by it: IK targets, lattices, mirrors."""
    constraints = [constraint for bone in pose_of(rig).bones for constraint in bone.constraints]
    helpers: set[bpy.types.Object | None] = {
        target for constraint in constraints for target in constraint_targets(constraint)
    }
    for obj in animal - {rig}:
        helpers.update(mover for mover in movers(obj) if mover != obj.parent)
        for modifier in obj.modifiers:
            helpers.update(getattr(modifier, name, None) for name in ("mirror_object", "object", "origin"))
    unrendered = ("EMPTY", "LATTICE", "CURVE", "ARMATURE")
    return {obj for obj in helpers if obj and (obj.type in unrendered or obj.hide_render)}


def _has_parent_in(obj: bpy.types.Object, group: set[bpy.types.Object]) -> bool:
    parenting = [constraint for constraint in obj.constraints if constraint.type in ("CHILD_OF", "ARMATURE")]
    targets = {
        target for constraint in parenting if constraint.enabled for target in constraint_targets(constraint)
    }
    return obj.parent in group or not group.isdisjoint(targets)


def _stop_simulations(animal: set[bpy.types.Object], report: Report) -> None:
    """Poses are rendered out of order, where a simulation has no meaning."""
    for obj in sorted(animal, key=lambda obj: obj.name):
        modifiers = [m for m in obj.modifiers if m.type in _SIMULATIONS and m.show_render]
        systems = [system for system in obj.particle_systems if system.use_hair_dynamics]
        for modifier in modifiers:
            modifier.show_viewport = modifier.show_render = False
        for system in systems:
            system.use_hair_dynamics = False
        if modifiers or systems:
            report(Progress("Reading", warning=f'"{obj.name}" is captured without its simulation.'))


def instanced_objects(animal: set[bpy.types.Object]) -> set[bpy.types.Object]:
    return {
        present(instance.object).original
        for instance in bpy.context.evaluated_depsgraph_get().object_instances
        if instance.is_instance and present(instance.parent).original in animal
    }


def show_only(animal: set[bpy.types.Object]) -> None:
    """Everything else still casts shadows and bounces light, but no camera ray hits it."""
    instanced = instanced_objects(animal)
    scene: bpy.types.Scene | None = bpy.context.scene
    while scene:
        for obj in scene.objects:
            if obj in animal and obj.type != "LIGHT":
                obj.is_holdout = obj.is_shadow_catcher = False
            elif obj not in instanced:
                freeze_switch(obj, "visible_camera", False)
                obj.is_shadow_catcher = False
        scene = scene.background_set


class Turntable:
    """Moves the whole animal while the lights and the set stay where they are."""

    def __init__(self, rig: bpy.types.Object, rest_from_rig: np.ndarray | None, report: Report) -> None:
        """`rest_from_rig` puts the animal back where an earlier capture found it."""
        self.animal, moved = {rig, *animal_objects(rig)}, {rig, *moved_objects(rig)}
        remove_fog(report)
        _stop_simulations(self.animal, report)
        show_only(self.animal)
        evaluate_skin_only(rig)
        bpy.context.view_layer.update()
        self._correction = np.eye(4)
        if rest_from_rig is not None and not np.array_equal(rest_from_rig, np.array(rig.matrix_world)):
            self._correction = rest_from_rig @ np.array(rig.matrix_world.inverted_safe())
        self._turntable = bpy.data.objects.new("Turntable", None)
        bpy.context.scene.collection.objects.link(self._turntable)
        group = moved | _helpers(rig, moved)
        for obj in group:
            if obj == rig or not _has_parent_in(obj, group):
                self._attach(obj, keep_constraints=obj != rig and obj in moved)
        self.turn(np.eye(4))

    def _attach(self, obj: bpy.types.Object, keep_constraints: bool) -> None:
        world = obj.matrix_world.copy()
        if not keep_constraints:
            for constraint in obj.constraints:
                constraint.enabled = False
        if obj.parent_type != "ARMATURE":
            obj.parent_type = "OBJECT"
        obj.parent = self._turntable
        obj.matrix_parent_inverse = world @ obj.matrix_basis.inverted_safe()

    def play(self, motions: Sequence[Matrix], first_frame: int) -> None:
        """Key a `turn` for each frame."""
        self._turntable.rotation_mode = "QUATERNION"
        versions.new_action(self._turntable, "Turntable")
        locations, rotations, scales = zip(
            *((each @ Matrix(self._correction.tolist())).decompose() for each in motions), strict=True
        )
        for name, values in (("location", locations), ("rotation_quaternion", rotations), ("scale", scales)):
            for index, column in enumerate(np.array(values).T):
                key_values(self._turntable, name, index, "", column, first_frame)

    def turn(self, turned_from_rest: np.ndarray) -> None:
        self._turntable.matrix_world = Matrix((turned_from_rest @ self._correction).tolist())
