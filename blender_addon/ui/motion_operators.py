"""The Motion panel's buttons."""

# mypy: disable-error-code="valid-type"
import time
from collections.abc import Generator
from dataclasses import replace
from typing import Any

import bpy
from bpy.props import EnumProperty, IntProperty

from neuralpets_core.errors import PetError
from neuralpets_core.motion.bones import PARTS
from neuralpets_core.motion.loops import LOOPS
from neuralpets_core.progress import Progress

from ..motion.animate import SPECIES_PROPERTY, SPEED_PROPERTY, baking, baking_loop
from ..motion.rig import detect_map, store_map
from ..scene.access import present, typed
from ..scene.model import scene_armatures
from .motion_settings import VERBS, motion_of
from .widgets import Reporting

_SECONDS_A_SLICE = 0.1


def animated_rig(context: bpy.types.Context) -> bpy.types.Object | None:
    """The active armature, the one above the active object, or else the scene's only one."""
    found = context.active_object
    while found and found.type != "ARMATURE":
        found = found.find_armature() or found.parent
    rigs = [found] if found else scene_armatures()
    return rigs[0] if len(rigs) == 1 else None


class _OnRig(Reporting):
    bl_options: Any = {"REGISTER", "UNDO"}

    @classmethod
    def poll(cls, context: bpy.types.Context) -> bool:
        if context.mode not in ("OBJECT", "POSE"):
            cls.poll_message_set("Switch to Object or Pose mode")  # type: ignore[attr-defined]
            return False
        return animated_rig(context) is not None


class NEURALPETS_OT_add_order(_OnRig, bpy.types.Operator):
    """Add a command to the list. Its point is the 3D cursor's"""

    bl_idname, bl_label = "neuralpets.add_order", "Add Command"
    verb: EnumProperty(name="Command", items=VERBS)

    def work(self, context: bpy.types.Context) -> None:
        motion = motion_of(present(animated_rig(context)))
        order = motion.orders.add()
        order.verb, order.point = self.verb, context.scene.cursor.location[:2]
        order.seconds = 15.0 if self.verb == "roam" else 2.0
        motion.active_order = len(motion.orders) - 1


class NEURALPETS_OT_remove_order(_OnRig, bpy.types.Operator):
    """Remove the chosen command"""

    bl_idname, bl_label = "neuralpets.remove_order", "Remove Command"

    def work(self, context: bpy.types.Context) -> None:
        motion = motion_of(present(animated_rig(context)))
        motion.orders.remove(motion.active_order)
        motion.active_order = max(min(motion.active_order, len(motion.orders) - 1), 0)


class NEURALPETS_OT_move_order(_OnRig, bpy.types.Operator):
    """Move the chosen command up or down the list"""

    bl_idname, bl_label = "neuralpets.move_order", "Move Command"
    step: IntProperty(default=1, options={"HIDDEN"})

    def work(self, context: bpy.types.Context) -> None:
        motion = motion_of(present(animated_rig(context)))
        if 0 <= motion.active_order + self.step < len(motion.orders):
            motion.orders.move(motion.active_order, motion.active_order + self.step)
            motion.active_order += self.step


class NEURALPETS_OT_detect_bone_map(_OnRig, bpy.types.Operator):
    """Find the spine, neck, tail and legs from the rig's shape, replacing any corrections"""

    bl_idname, bl_label = "neuralpets.detect_bone_map", "Detect"

    def work(self, context: bpy.types.Context) -> None:
        rig = present(animated_rig(context))
        store_map(rig, dict.fromkeys(PARTS, ("", "")) | detect_map(rig))


class _Baking(_OnRig):
    """Runs a bake in slices, with progress in the status bar."""

    bl_options = {"UNDO"}

    def _start(self, context: bpy.types.Context) -> Generator[Progress, None, None]:
        raise NotImplementedError

    def work(self, context: bpy.types.Context) -> None:
        for _ in self._start(context):
            pass

    def invoke(self, context: bpy.types.Context, event: bpy.types.Event) -> Any:
        self._steps: Generator[Progress, None, None] | None = None
        self._timer = context.window_manager.event_timer_add(0.01, window=context.window)
        context.window_manager.modal_handler_add(typed(self, bpy.types.Operator))
        return {"RUNNING_MODAL"}

    def modal(self, context: bpy.types.Context, event: bpy.types.Event) -> Any:
        """Takes every event, so that nothing can change the rig under the bake."""
        outcome = "CANCELLED"
        try:
            if event.type != "ESC":
                outcome = self._slice(context) if event.type == "TIMER" else "RUNNING_MODAL"
        except PetError as error:
            self.report({"ERROR"}, str(error))
        finally:
            if outcome != "RUNNING_MODAL":
                self.cancel(context)
        return {outcome}

    def _slice(self, context: bpy.types.Context) -> str:
        self._steps = steps = self._steps or self._start(context)
        pause = time.monotonic() + _SECONDS_A_SLICE
        for progress in steps:
            if time.monotonic() > pause:
                count = progress.note or f"frame {progress.done} of {progress.total}"
                present(context.workspace).status_text_set(f"{progress.stage}: {count}. Esc stops")
                return "RUNNING_MODAL"
        action = present(present(present(animated_rig(context)).animation_data).action)
        notes = f". Species: {action[SPECIES_PROPERTY]}"
        notes += f". Move it at {speed:.4g} units a second" if (speed := action.get(SPEED_PROPERTY)) else ""
        self.report({"INFO"}, f'Baked "{action.name}", up to frame {context.scene.frame_end}{notes}')
        return "FINISHED"

    def cancel(self, context: bpy.types.Context) -> None:
        if self._steps:
            self._steps.close()
        context.window_manager.event_timer_remove(self._timer)
        present(context.workspace).status_text_set(None)


class NEURALPETS_OT_bake_motion(_Baking, bpy.types.Operator):
    """Carry out the commands and bake them into a new action. Existing actions are kept"""

    bl_idname, bl_label = "neuralpets.bake_motion", "Bake Motion"

    def _start(self, context: bpy.types.Context) -> Generator[Progress, None, None]:
        rig = present(animated_rig(context))
        orders = [each.order() for each in motion_of(rig).orders]
        if not orders:
            raise PetError("There is nothing to do. Add a command to the list.")
        return baking(rig, orders, motion_of(rig).motion_settings())


class NEURALPETS_OT_bake_loop(_Baking, bpy.types.Operator):
    """Bake one seamless cycle on the spot into a new action, as games need"""

    bl_idname, bl_label = "neuralpets.bake_loop", "Bake Loop"
    kind: EnumProperty(name="Loop", items=[(kind, kind.title(), "") for kind in LOOPS])

    def _start(self, context: bpy.types.Context) -> Generator[Progress, None, None]:
        rig = present(animated_rig(context))
        settings = motion_of(rig).motion_settings()
        return baking_loop(rig, self.kind, replace(settings, action=f"{settings.action} {self.kind.title()}"))


register, unregister = bpy.utils.register_classes_factory(
    (
        NEURALPETS_OT_add_order,
        NEURALPETS_OT_remove_order,
        NEURALPETS_OT_move_order,
        NEURALPETS_OT_detect_bone_map,
        NEURALPETS_OT_bake_motion,
        NEURALPETS_OT_bake_loop,
    )
)
