"""Play in a headset: starts Blender's OpenXR session, and commands the pets from its input."""

import math
from contextlib import ExitStack

import bpy
import numpy as np

from neuralpets_core.errors import PetError
from neuralpets_core.play.gestures import Gestures

from ..scene.overrides import overriding
from . import controllers
from .headset import Headset
from .session import Session

_STARTING_DISTANCE = 4.0  # leg lengths in front of the first pet
NO_HEADSET = "The VR session did not start. Connect the headset, and start its OpenXR runtime before Blender."


class VrSession:
    def __init__(self, session: Session, space: bpy.types.SpaceView3D) -> None:
        if not bpy.app.build_options.xr_openxr:
            raise PetError(
                "This Blender was built without OpenXR. Use one from blender.org, on Windows or Linux."
            )
        if controllers.is_running():
            raise PetError(
                "A VR session is running already, and cannot take the pets' controls. Stop it first."
            )
        self.headset, self._gestures = Headset(), Gestures(session.pack, session.ground_point)
        self.has_started, animal = False, session.pack.players[0].animal
        forward = np.array([math.cos(animal.place[2]), math.sin(animal.place[2]), 0])
        position = animal.whereabouts + forward * max(_STARTING_DISTANCE * animal.unit, 2)
        settings, start_handlers = (
            bpy.context.window_manager.xr_session_settings,
            bpy.app.handlers.xr_session_start_pre,
        )
        with ExitStack() as stack:
            stack.callback(setattr, settings, "base_pose_location", settings.base_pose_location.copy())
            settings.base_pose_location = position.tolist()
            stack.enter_context(
                overriding(
                    settings,
                    base_pose_type="CUSTOM",
                    use_absolute_tracking=True,
                    show_object_extras=False,
                    show_object_viewport_armature=False,
                    base_pose_angle=animal.place[2] + math.pi / 2,
                )
            )
            start_handlers.append(controllers.create_actions)
            stack.callback(start_handlers.remove, controllers.create_actions)
            handle = bpy.types.SpaceView3D.draw_handler_add(
                self.headset.draw_bound_eye, (), "XR", "POST_VIEW"
            )
            stack.callback(bpy.types.SpaceView3D.draw_handler_remove, handle, "XR")
            for inside, when in ((True, "PRE_VIEW"), (False, "POST_PIXEL")):
                handle = bpy.types.SpaceView3D.draw_handler_add(
                    self.headset.set_in_window, (inside,), "WINDOW", when
                )
                stack.callback(bpy.types.SpaceView3D.draw_handler_remove, handle, "WINDOW")
            stack.callback(self.headset.close)
            stack.enter_context(overriding(space, mirror_xr_session=True))
            try:
                bpy.ops.wm.xr_session_toggle()
            except RuntimeError as error:
                raise PetError(f"{NO_HEADSET} ({str(error).strip()})") from error
            self._restore = stack.pop_all()

    def update(self) -> bool:
        """Read the headset and controllers. False while no XR session runs."""
        if not controllers.is_running():
            return False
        self.has_started = True
        self._gestures.update(controllers.read_input())
        self.headset.pointers = self._gestures.pointers
        return True

    def close(self) -> None:
        with self._restore:
            if controllers.is_running() and bpy.ops.wm.xr_session_toggle.poll():
                bpy.ops.wm.xr_session_toggle()
