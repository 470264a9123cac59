"""The headset and its controllers, through Blender's OpenXR session."""

import time

import bpy
import numpy as np
from mathutils import Quaternion

from neuralpets_core.play.gestures import Hand, XrInput

from ..scene.access import present

_ACTIONS = "neuralpets"
_HANDS = ("/user/hand/left", "/user/hand/right")
# The trigger and the button of each interaction profile in OpenXR's core.
_PROFILES = {
    "khr/simple_controller": ("select/click", "menu/click"),
    "oculus/touch_controller": ("trigger/value", "squeeze/value"),
    "valve/index_controller": ("trigger/value", "a/click"),
    "htc/vive_controller": ("trigger/value", "squeeze/click"),
    "microsoft/motion_controller": ("trigger/value", "squeeze/click"),
}
_PRESSED = 0.5


def _session_state() -> bpy.types.XrSessionState:
    return present(bpy.context.window_manager.xr_session_state)


def create_actions(*_: object) -> None:
    """OpenXR takes actions only as a session starts, so this is a handler of `xr_session_start_pre`."""
    context, state = bpy.context, _session_state()
    actions = state.actionmaps.new(state, _ACTIONS, True)
    if not state.action_set_create(context, actions):
        return
    for index, name in enumerate(("send", "call", "grip", "aim")):
        is_pose, item = name in ("grip", "aim"), actions.actionmap_items.new(name, True)
        item.type = "POSE" if is_pose else "FLOAT"
        item.pose_is_controller_grip, item.pose_is_controller_aim = name == "grip", name == "aim"
        for hand in _HANDS:
            item.user_paths.new(hand)
        state.action_create(context, actions, item)
        for profile, buttons in _PROFILES.items():
            binding = item.bindings.new(profile.partition("/")[0], True)
            binding.profile, binding.threshold = f"/interaction_profiles/{profile}", _PRESSED
            for _hand in _HANDS:
                binding.component_paths.new(f"/input/{name}/pose" if is_pose else f"/input/{buttons[index]}")
            state.action_binding_create(context, actions, item, binding)
    state.controller_pose_actions_set(context, _ACTIONS, "grip", "aim")
    state.active_action_set_set(context, _ACTIONS)


def is_running() -> bool:
    return bool(bpy.app.build_options.xr_openxr and bpy.types.XrSessionState.is_running(bpy.context))


def _hand(state: bpy.types.XrSessionState, side: int) -> Hand | None:
    context = bpy.context
    position = np.array(state.controller_aim_location_get(context, side))
    if not position.any():
        return None
    aim = -np.array(Quaternion(state.controller_aim_rotation_get(context, side)[:]).to_matrix())[:, 2]
    trigger, button = (
        state.action_state_get(context, _ACTIONS, name, _HANDS[side])[0] for name in ("send", "call")
    )
    return Hand(position, aim, trigger > _PRESSED, button > _PRESSED)


def read_input() -> XrInput:
    state = _session_state()
    right = np.array(state.viewer_pose_rotation.to_matrix())[:, 0]
    metre = bpy.context.window_manager.xr_session_settings.base_scale * state.navigation_scale
    return XrInput(
        time.monotonic(),
        np.array(state.viewer_pose_location),
        right,
        [_hand(state, 0), _hand(state, 1)],
        metre,
    )
