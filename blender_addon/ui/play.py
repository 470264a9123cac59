"""The Play panel, and play mode's keys."""

# mypy: disable-error-code="valid-type,misc"
import time
from dataclasses import dataclass

import bpy
import numpy as np
from bpy.app.handlers import persistent
from bpy.props import BoolProperty, EnumProperty, FloatProperty, PointerProperty
from bpy_extras import view3d_utils

from neuralpets_core.errors import PetError

from ..live.overlay import overlay
from ..play.session import Session
from ..play.vr import NO_HEADSET, VrSession
from ..scene.access import present, typed
from . import SidebarPanel
from .motion_operators import animated_rig
from .widgets import OperatorResult, free_room, main_view, paragraph

_MODES = [
    ("manual", "Steer", "With the keys, or by clicking the ground"),
    ("companion", "Companion", "Follow the mouse pointer, or the headset"),
    ("circle", "Circle", "Go round the mouse pointer, or the headset"),
    ("free", "Free", "Wander about"),
]
_MODE_KEYS = dict(zip(("ONE", "TWO", "THREE", "FOUR"), (mode[0] for mode in _MODES), strict=True))
_STEERING = {
    "W": "W",
    "UP_ARROW": "W",
    "A": "A",
    "LEFT_ARROW": "A",
    "D": "D",
    "RIGHT_ARROW": "D",
    "S": "S",
    "DOWN_ARROW": "S",
}
_KEYS = (
    "W A D: Steer    S: Stop    Shift: Run    Ctrl: Trot    Click: Go There    Space: Jump    "
    "C: Sit    X: Rest    1-4: Mode    R: Record    Enter: Keep    Esc: Put Back"
)
_NAVIGATION = ("MIDDLEMOUSE", "WHEEL", "TRACKPAD", "NDOF", "NUMPAD_", "MOUSEMOVE", "TIMER")
_VR_RATE, _VR_START_TIMEOUT = 72.0, 20.0


@dataclass(frozen=True)
class ActivePlay:
    operator: "NEURALPETS_OT_play"
    session: Session


playing: ActivePlay | None = None


def _settings(context: bpy.types.Context) -> "NeuralPetsPlay":
    return context.window_manager.neuralpets_play  # type: ignore[attr-defined]


def _mode_chosen(settings: "NeuralPetsPlay", context: bpy.types.Context) -> None:
    if playing and playing.session.pack.mode != settings.mode:
        playing.session.pack.set_mode(settings.mode)


class NeuralPetsPlay(bpy.types.PropertyGroup):
    mode: EnumProperty(name="Mode", items=_MODES, update=_mode_chosen, options=set())
    speed: FloatProperty(
        name="Speed", description="Below 1 is slow motion", default=1, min=0.02, max=3, options=set()
    )
    size: FloatProperty(
        name="Size", description="The gait follows", default=1, min=0.1, max=10, soft_max=4, options=set()
    )


def _rigs(context: bpy.types.Context) -> list[bpy.types.Object]:
    selected = [found for found in context.selected_objects if found.type == "ARMATURE"]
    return selected if len(selected) > 1 else list(filter(None, [animated_rig(context)]))


class NEURALPETS_OT_play(bpy.types.Operator):
    """Steer the selected animals live. The keys show in the status bar, and Esc puts the scene back"""

    bl_idname, bl_label, bl_options = "neuralpets.play", "Play", {"UNDO"}
    vr: BoolProperty(name="In VR", options={"SKIP_SAVE", "HIDDEN"})

    @classmethod
    def poll(cls, context: bpy.types.Context) -> bool:
        in_view = context.area and context.area.type == "VIEW_3D" and context.mode in ("OBJECT", "POSE")
        return bool(in_view and not playing and _rigs(context))

    def invoke(self, context: bpy.types.Context, event: bpy.types.Event) -> OperatorResult:
        global playing
        area, session = present(context.area), None
        self._vr: VrSession | None = None
        try:
            session = Session(_rigs(context), _VR_RATE * self.vr)
            self._vr = (
                VrSession(session, typed(context.space_data, bpy.types.SpaceView3D)) if self.vr else None
            )
        except PetError as error:
            if session:
                session.finish()
            self.report({"ERROR"}, str(error))
            return {"CANCELLED"}
        if present(context.screen).is_animation_playing:
            bpy.ops.screen.animation_cancel(restore_frame=False)
        self._area, self._region = area, main_view(area)
        self._held, self._status = set[str](), ""
        self._started_at = self._ticked_at = time.monotonic()
        session.pack.set_mode("companion" if self.vr else _settings(context).mode)
        playing = ActivePlay(self, session)
        self._timer = context.window_manager.event_timer_add(1 / 120, window=context.window)
        context.window_manager.modal_handler_add(self)
        return {"RUNNING_MODAL"}

    def modal(self, context: bpy.types.Context, event: bpy.types.Event) -> OperatorResult:
        if playing is None or playing.operator is not self:  # a save has ended it
            return {"FINISHED"}
        try:
            if event.type == "TIMER":
                continues = self._tick(context, playing.session)
            else:
                continues = not (event.type in ("ESC", "RET", "NUMPAD_ENTER") and event.value == "PRESS")
                if continues:
                    return self._handle(playing.session, event)
        except BaseException:
            self.end()
            raise
        if not continues:
            self.end(keep_last=event.type in ("RET", "NUMPAD_ENTER"))
        return {"PASS_THROUGH" if continues else "FINISHED"}

    def _tick(self, context: bpy.types.Context, session: Session) -> bool:
        settings, now = _settings(context), time.monotonic()
        if self._vr and not self._vr.update():
            if not self._vr.has_started and now - self._started_at > _VR_START_TIMEOUT:
                self.report({"ERROR"}, NO_HEADSET)
            return not self._vr.has_started and now - self._started_at <= _VR_START_TIMEOUT
        session.advance(now - self._ticked_at, settings.speed, settings.size)
        self._ticked_at = now
        if self._vr:
            self._vr.headset.request_frames()
        if settings.mode != session.pack.mode:
            settings.mode = session.pack.mode
        recording = f"RECORDING {len(session.takes[-1])}" if session.is_recording else ""
        status = "    ".join(
            filter(None, (recording, *{player.problem for player in session.pack.players}, _KEYS))
        )
        if status != self._status:
            self._status = status
            present(context.workspace).status_text_set(status)
        return True

    def _ground_under_mouse(self, session: Session, mouse: tuple[int, int]) -> np.ndarray | None:
        view = self._region, self._region.data, mouse
        origin, direction = (
            view3d_utils.region_2d_to_origin_3d(*view),
            view3d_utils.region_2d_to_vector_3d(*view),
        )
        return session.ground_point(np.array(origin), np.array(direction))

    def _handle(self, session: Session, event: bpy.types.Event) -> OperatorResult:
        pack, key = session.pack, event.type if event.value == "PRESS" and not event.is_repeat else ""
        mouse = event.mouse_x - self._region.x, event.mouse_y - self._region.y
        left, bottom, width, height = free_room(self._area, self._region)
        in_view = 0 <= mouse[0] - left < width and 0 <= mouse[1] - bottom < height
        if event.type in _STEERING and event.value in ("PRESS", "RELEASE"):
            (self._held.add if event.value == "PRESS" else self._held.discard)(_STEERING[event.type])
        elif event.type == "WINDOW_DEACTIVATE":  # the release would go to another window
            self._held.clear()
        gait = "run" if event.shift else "trot" if event.ctrl else "walk"
        pack.steer(float("W" in self._held), float("A" in self._held) - float("D" in self._held), gait)
        if in_view and (key == "LEFTMOUSE" or (event.type == "MOUSEMOVE" and not self._vr)):
            if (point := self._ground_under_mouse(session, mouse)) is not None:
                pack.user_position = point[:2]
                if key and not event.alt:
                    pack.send(point, None if gait == "walk" else gait)
        elif key in _MODE_KEYS or _STEERING.get(key) == "S":
            pack.set_mode(_MODE_KEYS.get(key, "manual"))
        elif key in ("C", "X"):
            pack.toggle_posture("sit" if key == "C" else "rest")
        elif key == "SPACE":
            pack.jump()
        elif key == "R":
            session.toggle_recording()
        # The view and the sidebar's sliders stay usable. Keys that could undo or delete do not.
        sidebar = next(region for region in self._area.regions if region.type == "UI")
        on_sliders = (
            0 <= event.mouse_x - sidebar.x < sidebar.width and 0 <= event.mouse_y - sidebar.y < sidebar.height
        )
        passes = event.type.startswith(_NAVIGATION) or (
            event.type == "LEFTMOUSE" and (on_sliders or event.alt)
        )
        return {"PASS_THROUGH" if passes else "RUNNING_MODAL"}

    def end(self, keep_last: bool = False) -> None:
        global playing
        context, session, playing = bpy.context, present(playing).session, None
        context.window_manager.event_timer_remove(self._timer)
        if context.workspace:
            context.workspace.status_text_set(None)
        try:
            if self._vr:
                self._vr.close()
        finally:
            names = session.finish(keep_last)
            overlay.scene_changed()
        if names:
            self.report({"INFO"}, f"Recorded {', '.join(names)}")

    def cancel(self, context: bpy.types.Context) -> None:
        if playing and playing.operator is self:
            self.end()


@persistent
def _end_play(*_: object) -> None:
    """Before a save, a load or an undo, which must find the scene as the artist left it."""
    if playing:
        playing.operator.end()


class NEURALPETS_PT_play(SidebarPanel, bpy.types.Panel):
    bl_label, bl_order = "Play", 40

    def draw(self, context: bpy.types.Context) -> None:
        layout, settings = self.layout, _settings(context)
        if playing:
            paragraph(layout, "Playing. The keys are in the status bar.", "PLAY")
        else:
            row = layout.row(align=True)
            row.operator("neuralpets.play", icon="PLAY")
            row.operator("neuralpets.play", text="In VR", icon="CAMERA_STEREO").vr = True
        layout.use_property_split, layout.use_property_decorate = True, False
        layout.prop(settings, "mode")
        layout.prop(settings, "speed", slider=True)
        layout.prop(settings, "size", slider=True)


_register, _unregister = bpy.utils.register_classes_factory(
    (NeuralPetsPlay, NEURALPETS_OT_play, NEURALPETS_PT_play)
)
_ENDED_BY = ("save_pre", "load_pre", "undo_pre", "redo_pre")


def register() -> None:
    _register()
    bpy.types.WindowManager.neuralpets_play = PointerProperty(type=NeuralPetsPlay)  # type: ignore[attr-defined]
    for event in _ENDED_BY:
        getattr(bpy.app.handlers, event).insert(0, _end_play)


def unregister() -> None:
    _end_play()
    for event in _ENDED_BY:
        getattr(bpy.app.handlers, event).remove(_end_play)
    del bpy.types.WindowManager.neuralpets_play  # type: ignore[attr-defined]
    _unregister()
