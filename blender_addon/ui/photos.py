"""The From Photos panel: place landmarks, then build the animal."""

# mypy: disable-error-code="valid-type,misc"
from pathlib import Path
from typing import Any

import bpy
from bpy.props import EnumProperty, FloatProperty, PointerProperty, StringProperty

from neuralpets_core.errors import PetError
from neuralpets_core.photos.marking import Marking

from .. import versions
from ..photos.photo_overlay import LightTable
from ..tasks.reconstruction import Fit
from ..tasks.task import is_running
from . import SidebarPanel
from .widgets import Reporting, free_room, main_view, task_status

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
marking_now: dict[str, Any] = {}  # the running operator's "marking" and "table"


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


def _folder(context: Any) -> Path:
    if not context.scene.neuralpets_photos.folder:
        raise PetError("Choose the folder of photos first.")
    return Path(bpy.path.abspath(context.scene.neuralpets_photos.folder)).absolute()


class NEURALPETS_OT_place_landmarks(bpy.types.Operator):
    """Click the animal's landmarks on each photo. They are saved in the folder as you go"""

    bl_idname, bl_label = "neuralpets.place_landmarks", "Place Landmarks"

    @classmethod
    def poll(cls, context: Any) -> bool:
        return bool(context.area and context.area.type == "VIEW_3D" and not marking_now)

    def invoke(self, context: Any, event: Any) -> Any:
        self._region, self._panning = main_view(context.area), False
        table = LightTable(free_room(context.area, self._region))
        try:
            marking = Marking(_folder(context))
            table.show(marking.path)
        except PetError as error:
            table.close()
            self.report({"ERROR"}, str(error))
            return {"CANCELLED"}
        marking_now.update(marking=marking, table=table, region=self._region.as_pointer())
        marking_now["handle"] = bpy.types.SpaceView3D.draw_handler_add(_draw, (), "WINDOW", "POST_PIXEL")
        context.window_manager.modal_handler_add(self)
        context.window.cursor_modal_set("CROSSHAIR")
        context.workspace.status_text_set(_KEYS)
        self._region.tag_redraw()
        return {"RUNNING_MODAL"}

    def modal(self, context: Any, event: Any) -> Any:
        try:
            goes_on = bool(marking_now) and self._handle(marking_now["marking"], marking_now["table"], event)
        except PetError as error:
            self.report({"ERROR"}, str(error))
            goes_on = False
        if event.type != "MOUSEMOVE" or self._panning:
            self._region.tag_redraw()
        if not goes_on:
            self.cancel(context)
        return {"RUNNING_MODAL" if goes_on else "FINISHED"}

    def _handle(self, marking: Marking, table: LightTable, event: Any) -> bool:
        mouse, goes_on = (event.mouse_x - self._region.x, event.mouse_y - self._region.y), True
        key = event.type if event.value == "PRESS" else ""
        if event.type == "MIDDLEMOUSE":
            self._panning = bool(key)
        elif event.type == "TRACKPADPAN" or (event.type == "MOUSEMOVE" and self._panning):
            table.pan(event.mouse_x - event.mouse_prev_x, event.mouse_y - event.mouse_prev_y)
        elif event.type == "TRACKPADZOOM":
            table.zoom(1.005 ** (event.mouse_x - event.mouse_prev_x), mouse)
        elif key in ("WHEELUPMOUSE", "WHEELDOWNMOUSE"):
            table.zoom(1.25 if key == "WHEELUPMOUSE" else 0.8, mouse)
        elif key == "LEFTMOUSE" and (place := table.in_photo(mouse)):
            marking.put(place)
            goes_on = marking.advance(1)
        elif key in ("SPACE", "RIGHTMOUSE"):
            goes_on = marking.advance(1)
        elif key == "BACK_SPACE":
            marking.advance(-1)
        elif key in ("X", "DEL"):
            marking.put(None)
        elif key in ("LEFT_ARROW", "RIGHT_ARROW"):
            marking.turn_page(1 if key == "RIGHT_ARROW" else -1)
        table.show(marking.path)
        return goes_on and key not in ("ESC", "RET")

    def cancel(self, context: Any) -> None:
        _close()
        context.window.cursor_modal_restore()
        context.workspace.status_text_set(None)


def _draw() -> None:
    if bpy.context.region.as_pointer() == marking_now.get("region"):
        marking_now["table"].draw(marking_now["marking"])


def _close() -> None:
    if marking_now:
        bpy.types.SpaceView3D.draw_handler_remove(marking_now["handle"], "WINDOW")
        marking_now["table"].close()
        marking_now.clear()


class NEURALPETS_OT_fit(Reporting, bpy.types.Operator):
    """Build a rigged, textured animal from the photos, and add it at the 3D cursor"""

    bl_idname, bl_label = "neuralpets.fit", "Build Animal"

    @classmethod
    def poll(cls, context: Any) -> bool:
        return not is_running(Fit.slot)

    def work(self, context: Any) -> None:
        photos = context.scene.neuralpets_photos
        options = [
            f"--symmetry={photos.symmetry}",
            *[f"--family={photos.family}"] * (photos.family != "auto"),
        ]
        Fit(_folder(context), options + [f"--height={photos.height}"] * bool(photos.height))


class NEURALPETS_PT_photos(SidebarPanel, bpy.types.Panel):
    bl_label, bl_order, bl_options = "From Photos", 50, {"DEFAULT_CLOSED"}
    layout: Any

    def draw(self, context: Any) -> None:
        layout, photos = self.layout, context.scene.neuralpets_photos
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
