"""The overlay's state: the pets, the stream of their frames, and the scene's display LUT."""

from collections.abc import Hashable, Sequence
from itertools import chain
from pathlib import Path

import bpy

from ..link.connection import Connection
from ..preferences import backend, preferences
from ..properties import scene_properties
from . import display, source_visibility
from .compositor import ColourManagement, PetLayer, paint
from .panoramas import panoramas
from .pets import LivePet, find_pets
from .stream import PetFeed, Stream
from .view import ViewportCamera


class Overlay:
    """Only `sync` may change the scene: call it from timers and operators, never while drawing."""

    def __init__(self) -> None:
        self.stream = Stream(lambda: Connection(backend(), preferences().device))
        self.pets: dict[int, LivePet] = {}
        self.previews: dict[int, Path] = {}  # unfinished pets, shown instead of the bound ones
        self.mirrored: list[PetFeed] = []  # a headset's feeds, which viewports show instead of their own
        self._lut: display.DisplayLut | None = None
        self._visibility_state: object = None

    def sync(self, scene: bpy.types.Scene, view_layer: bpy.types.ViewLayer) -> bool:
        """Update from the bindings, the pets' files and the colour management. True if a redraw is due."""
        before = [(pet, pet.is_visible) for pet in self.pets.values()], self._lut
        self.pets = find_pets(view_layer, self.pets, self.previews)
        self.stream.drop(lambda key, feed: not self._is_drawable(key[0]))
        if self.pets and (self._lut is None or self._lut.key != display.lut_key(scene)):
            self._lut = display.bake_lut(scene)
        self.stream.frame_seconds = 1 / scene_properties(scene).frame_rate
        self._update_source_visibility(scene, view_layer)
        after = [(pet, pet.is_visible) for pet in self.pets.values()], self._lut
        return any([self.fill_histories(), panoramas.poll(), before != after])

    def _is_drawable(self, uid: int) -> bool:
        pet = self.pets.get(uid)
        return pet is not None and not pet.problem and (pet.is_visible or pet.may_be_instanced)

    def _update_source_visibility(self, scene: bpy.types.Scene, view_layer: bpy.types.ViewLayer) -> None:
        """The source is hidden only once the backend is ready, so the viewport always shows the animal."""
        connection = self.stream.supervisor.connection
        has_backend = not self.stream.supervisor.problem and (
            (connection and connection.device) or self.stream.supervisor.last_crash
        )
        ready = [pet for pet in self.pets.values() if has_backend and not self.problem_of(pet)]
        state = ready, scene.session_uid, view_layer.name, ready and (len(scene.objects), bpy.context.mode)
        if state != self._visibility_state:
            self._visibility_state = state
            sources = {pet: pet.source() for pet in ready}
            instanced = {obj for pet, objects in sources.items() if pet.may_be_instanced for obj in objects}
            source_visibility.hide_source(chain(*sources.values()), view_layer, instanced)

    def show_source(self) -> None:
        """Until the next `sync`."""
        source_visibility.show_source()
        self._visibility_state = None

    def scene_changed(self) -> None:
        for pet in self.pets.values():
            pet.scene_changed()

    def fill_histories(self) -> bool:
        """Read the earlier poses that hair dynamics need at this frame. True if a redraw is due."""
        updated = [pet for pet in self.pets.values() if pet.history and pet.rig and pet.history.fill(pet.rig)]
        for pet in updated:
            pet.scene_changed()
        return bool(updated)

    def animation_changed(self) -> None:
        for pet in self.pets.values():
            if pet.history and not pet.history.is_live:
                pet.history.forget()

    def data_replaced(self) -> None:
        """After undo. Pets that could not be loaded or matched to their armature are tried again."""
        self.pets = {uid: pet for uid, pet in self.pets.items() if pet.header}
        self._visibility_state = None
        self.animation_changed()
        self.scene_changed()

    def clear(self) -> None:
        """Before another file loads. The backend keeps running."""
        for mapping in (self.pets, self.previews, self.stream.feeds):
            mapping.clear()
        panoramas.stop()
        self._visibility_state = None

    def feeds_of(self, pet: LivePet) -> list[PetFeed]:
        return [feed for key, feed in self.stream.feeds.items() if key[0] == pet.uid]

    def problem_of(self, pet: LivePet) -> str:
        return pet.problem or next((feed.problem for feed in self.feeds_of(pet) if feed.problem), "")

    def request_frames(
        self, viewport_id: Hashable, views: Sequence[ViewportCamera], pets: Sequence[LivePet] | None = None
    ) -> list[PetFeed]:
        """`viewport_id` is any value that identifies the viewport."""
        if self.stream.supervisor.problem:  # the sources are visible again, and an old frame would cover them
            return []
        depsgraph, feeds = bpy.context.evaluated_depsgraph_get(), []
        for pet in self.pets.values() if pets is None else pets:
            for instance, request in pet.render_requests(depsgraph, *views).items():
                feeds.append(self.stream.submit((pet.uid, viewport_id, instance), request))
        self.stream.pump()
        return feeds

    def draw(
        self, feeds: Sequence[PetFeed], view: ViewportCamera, scene: bpy.types.Scene, eye: int = 0
    ) -> None:
        """Draw each feed's latest frame into the bound framebuffer."""
        if self._lut:
            layers = [PetLayer(feed.shown, feed.request.pose.world_from_rig) for feed in feeds if feed.shown]
            paint(
                layers, view, ColourManagement(self._lut, display.gain(scene), scene.view_settings.gamma), eye
            )


overlay = Overlay()
