"""The From Photos panel: place landmarks, then build the animal."""

# mypy: disable-error-code="valid-type,misc"
from dataclasses import dataclass
from pathlib import Path

import bpy
from bpy.props import EnumProperty, FloatProperty, PointerProperty, StringProperty

from neuralpets_core.errors import PetError
from neuralpets_core.photos.marking import Marking

from .. import versions
from ..photos.photo_overlay import PhotoViewer
from ..scene.access import present
from ..tasks.reconstruction import Fit
from ..tasks.task import is_running
from . import SidebarPanel
from .widgets import OperatorResult, Reporting, free_room, main_view, task_status

FAMILIES = [
    ("auto", "Automatic", "Whatever fits best"),
    *((name, name.title(), "") for name in ("dog", "cat", "horse", "cattle")),
    ("hippo", "Hippo or Pig", ""),
]
_SYMMETRIES = [
    ("average", "Average", "Both sides get the same coat"),
    ("fill", "Fill", "Keeps spots and stripes; the other side only fills in what no photo saw"),
]
_KEYS = (
    "Click: Place      Space: Skip      Backspace: Back      X: Remove      Left, Right: Photo      "
    "Wheel: Zoom      Middle Drag: Pan      Esc: Finish"
)


@dataclass(frozen=True)
class MarkingSession:
    marking: Marking
    viewer: PhotoViewer
    region: int  # its pointer
    draw_handler: object


session: MarkingSession | None = None  # while Place Landmarks runs


class NeuralPetsPhotos(bpy.types.PropertyGroup):
    folder: StringProperty(
        name="Photos",
        description="A folder with three to seven photos of one animal, from different sides",
        subtype="DIR_PATH",
        options=versions.relative_path_options(),
    )
    family: EnumProperty(name="Family", items=FAMILIES, options=set())
    symmetry: EnumProperty(name="Symmetry", items=_SYMMETRIES, options=set())
    height: FloatProperty(
        name="Height",
        description="Of the withers; 0 for the usual one",
        min=0,
        max=20,
        unit="LENGTH",
        options=set(),
    )


def _properties(context: bpy.types.Context) -> NeuralPetsPhotos:
    return context.scene.neuralpets_photos  # type: ignore[attr-defined]


def _folder(context: bpy.types.Context) -> Path:
    if not _properties(context).folder:
        raise PetError("Choose the folder of photos first.")
    return Path(bpy.path.abspath(_properties(context).folder)).absolute()


class NEURALPETS_OT_place_landmarks(bpy.types.Operator):
    """Click the animal's landmarks on each photo. They are saved in the folder as you go"""

    bl_idname, bl_label = "neuralpets.place_landmarks", "Place Landmarks"

    @classmethod
    def poll(cls, context: bpy.types.Context) -> bool:
        return bool(context.area and context.area.type == "VIEW_3D" and not session)

    def invoke(self, context: bpy.types.Context, event: bpy.types.Event) -> OperatorResult:
        global session
        area = present(context.area)
        self._region, self._panning = main_view(area), False
        viewer = PhotoViewer(free_room(area, self._region))
        try:
            marking = Marking(_folder(context))
            viewer.show(marking.path)
        except PetError as error:
            viewer.close()
            self.report({"ERROR"}, str(error))
            return {"CANCELLED"}
        handler = bpy.types.SpaceView3D.draw_handler_add(_draw, (), "WINDOW", "POST_PIXEL")
        session = MarkingSession(marking, viewer, self._region.as_pointer(), handler)
        context.window_manager.modal_handler_add(self)
        present(context.window).cursor_modal_set("CROSSHAIR")
        present(context.workspace).status_text_set(_KEYS)
        self._region.tag_redraw()
        return {"RUNNING_MODAL"}

    def modal(self, context: bpy.types.Context, event: bpy.types.Event) -> OperatorResult:
        try:
            running = session is not None and self._handle(session.marking, session.viewer, event)
        except PetError as error:
            self.report({"ERROR"}, str(error))
            running = False
        if event.type != "MOUSEMOVE" or self._panning:
            self._region.tag_redraw()
        if not running:
            self.cancel(context)
        return {"RUNNING_MODAL" if running else "FINISHED"}

    def _handle(self, marking: Marking, viewer: PhotoViewer, event: bpy.types.Event) -> bool:
        mouse, running = (event.mouse_x - self._region.x, event.mouse_y - self._region.y), True
        key = event.type if event.value == "PRESS" else ""
        if event.type == "MIDDLEMOUSE":
            self._panning = bool(key)
        elif event.type == "TRACKPADPAN" or (event.type == "MOUSEMOVE" and self._panning):
            viewer.pan(event.mouse_x - event.mouse_prev_x, event.mouse_y - event.mouse_prev_y)
        elif event.type == "TRACKPADZOOM":
            viewer.zoom(1.005 ** (event.mouse_x - event.mouse_prev_x), mouse)
        elif key in ("WHEELUPMOUSE", "WHEELDOWNMOUSE"):
            viewer.zoom(1.25 if key == "WHEELUPMOUSE" else 0.8, mouse)
        elif key == "LEFTMOUSE" and (position := viewer.in_photo(mouse)):
            marking.put(position)
            running = marking.advance(1)
        elif key in ("SPACE", "RIGHTMOUSE"):
            running = marking.advance(1)
        elif key == "BACK_SPACE":
            marking.advance(-1)
        elif key in ("X", "DEL"):
            marking.put(None)
        elif key in ("LEFT_ARROW", "RIGHT_ARROW"):
            marking.skip_photos(1 if key == "RIGHT_ARROW" else -1)
        viewer.show(marking.path)
        return running and key not in ("ESC", "RET")

    def cancel(self, context: bpy.types.Context) -> None:
        _close()
        present(context.window).cursor_modal_restore()
        present(context.workspace).status_text_set(None)


def _draw() -> None:
    if session and present(bpy.context.region).as_pointer() == session.region:
        session.viewer.draw(session.marking)


def _close() -> None:
    global session
    if session:
        bpy.types.SpaceView3D.draw_handler_remove(session.draw_handler, "WINDOW")
        session.viewer.close()
        session = None


class NEURALPETS_OT_fit(Reporting, bpy.types.Operator):
    """Build a rigged, textured animal from the photos, and add it at the 3D cursor"""

    bl_idname, bl_label = "neuralpets.fit", "Build Animal"

    @classmethod
    def poll(cls, context: bpy.types.Context) -> bool:
        return not is_running(Fit.slot)

    def work(self, context: bpy.types.Context) -> None:
        photos = _properties(context)
        options = [
            f"--symmetry={photos.symmetry}",
            *[f"--family={photos.family}"] * (photos.family != "auto"),
        ]
        Fit(_folder(context), options + [f"--height={photos.height}"] * bool(photos.height))


class NEURALPETS_PT_photos(SidebarPanel, bpy.types.Panel):
    bl_label, bl_order, bl_options = "From Photos", 50, {"DEFAULT_CLOSED"}

    def draw(self, context: bpy.types.Context) -> None:
        layout, photos = self.layout, _properties(context)
        layout.use_property_split, layout.use_property_decorate = True, False
        layout.prop(photos, "folder")
        layout.operator("neuralpets.place_landmarks", icon="TRACKER")
        for name in ("family", "symmetry", "height"):
            layout.prop(photos, name)
        layout.operator("neuralpets.fit", icon="OUTLINER_OB_ARMATURE")
        task_status(layout, Fit.slot)


_register, _unregister = bpy.utils.register_classes_factory(
    (NeuralPetsPhotos, NEURALPETS_OT_place_landmarks, NEURALPETS_OT_fit, NEURALPETS_PT_photos)
)


def register() -> None:
    _register()
    bpy.types.Scene.neuralpets_photos = PointerProperty(type=NeuralPetsPhotos)  # type: ignore[attr-defined]


def unregister() -> None:
    _close()
    del bpy.types.Scene.neuralpets_photos  # type: ignore[attr-defined]
    _unregister()
