"""Readying the scene: the animal alone before the camera, on a turntable. For a child Blender."""

from collections.abc import Sequence
from typing import Any

import bpy
import numpy as np
from mathutils import Matrix

from neuralpets_core.progress import Progress, Report

from .. import versions
from ..motion.keys import key_values
from ..scene.access import present
from ..scene.parts import constraint_targets, evaluate_skin_only, moved_objects, movers

_SIMULATIONS = {"CLOTH", "SOFT_BODY"}


def _helpers(rig: Any, animal: set[Any]) -> set[Any]:
    """Unrendered objects that shape the animal without being moved by it: IK targets, lattices, mirrors."""
    constraints = [constraint for bone in rig.pose.bones for constraint in bone.constraints]
    helpers: set[bpy.types.Object | None] = {
        target for constraint in constraints for target in constraint_targets(constraint)
    }
    for found in animal - {rig}:
        helpers.update(mover for mover in movers(found) if mover != found.parent)
        for modifier in found.modifiers:
            helpers.update(getattr(modifier, name, None) for name in ("mirror_object", "object", "origin"))
    unseen = ("EMPTY", "LATTICE", "CURVE", "ARMATURE")
    return {found for found in helpers if found and (found.type in unseen or found.hide_render)}


def _is_carried(found: Any, group: set[Any]) -> bool:
    carriers = [constraint for constraint in found.constraints if constraint.type in ("CHILD_OF", "ARMATURE")]
    targets = {target for carrier in carriers if carrier.enabled for target in constraint_targets(carrier)}
    return found.parent in group or not group.isdisjoint(targets)


def _stop_simulations(animal: set[Any], report: Report) -> None:
    """Poses are rendered out of order, where a simulation has no meaning."""
    for found in sorted(animal, key=lambda found: found.name):
        modifiers = [m for m in found.modifiers if m.type in _SIMULATIONS and m.show_render]
        systems = [system for system in found.particle_systems if system.use_hair_dynamics]
        for modifier in modifiers:
            modifier.show_viewport = modifier.show_render = False
        for system in systems:
            system.use_hair_dynamics = False
        if modifiers or systems:
            report(Progress("Reading", warning=f'"{found.name}" is captured without its simulation.'))


def show_only(animal: set[Any]) -> None:
    """Everything else still casts shadows and bounces light, but no camera ray meets it."""
    instanced = {
        present(instance.object).original
        for instance in bpy.context.evaluated_depsgraph_get().object_instances
        if instance.is_instance and present(instance.parent).original in animal
    }
    scene: Any = bpy.context.scene
    while scene:
        for found in scene.objects:
            if found in animal and found.type != "LIGHT":
                found.is_holdout = found.is_shadow_catcher = False
            elif found not in instanced:
                found.visible_camera = found.is_shadow_catcher = False
        scene = scene.background_set


class Turntable:
    """Moves the whole animal about while the lights and the set stay where they are."""

    def __init__(self, rig: Any, rest_from_rig: np.ndarray | None, report: Report) -> None:
        """`rest_from_rig` puts the animal back where an earlier capture found it."""
        self.animal = {rig, *moved_objects(rig)}
        _stop_simulations(self.animal, report)
        show_only(self.animal)
        evaluate_skin_only(rig)
        bpy.context.view_layer.update()
        self._home = np.eye(4)
        if rest_from_rig is not None and not np.array_equal(rest_from_rig, rig.matrix_world):
            self._home = rest_from_rig @ np.array(rig.matrix_world.inverted_safe())
        self._turntable = bpy.data.objects.new("Turntable", None)
        bpy.context.scene.collection.objects.link(self._turntable)
        group = self.animal | _helpers(rig, self.animal)
        for found in group:
            if found == rig or not _is_carried(found, group):
                self._mount(found, keep_constraints=found != rig and found in self.animal)
        self.turn(np.eye(4))

    def _mount(self, found: Any, keep_constraints: bool) -> None:
        world = found.matrix_world.copy()
        if not keep_constraints:
            for constraint in found.constraints:
                constraint.enabled = False
        if found.parent_type != "ARMATURE":
            found.parent_type = "OBJECT"
        found.parent = self._turntable
        found.matrix_parent_inverse = world @ found.matrix_basis.inverted_safe()

    def play(self, motions: Sequence[Matrix], first_frame: int) -> None:
        """Key a `turn` for each frame."""
        self._turntable.rotation_mode = "QUATERNION"
        versions.new_action(self._turntable, "Turntable")
        places, turns, sizes = zip(
            *((each @ Matrix(self._home.tolist())).decompose() for each in motions), strict=True
        )
        for name, values in (("location", places), ("rotation_quaternion", turns), ("scale", sizes)):
            for index, column in enumerate(np.array(values).T):
                key_values(self._turntable, name, index, "", column, first_frame)

    def turn(self, turned_from_rest: np.ndarray) -> None:
        self._turntable.matrix_world = Matrix((turned_from_rest @ self._home).tolist())
