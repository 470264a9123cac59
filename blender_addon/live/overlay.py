"""All that is live in this Blender: its pets, the stream of their frames, and the scene's look."""

from collections.abc import Hashable, Sequence
from pathlib import Path
from typing import Any

import bpy

from ..link.connection import Connection
from ..preferences import backend, preferences
from . import display
from . import source_visibility as stand_in
from .compositor import Layer, Look, paint
from .pets import LivePet, find_pets
from .stream import PetFeed, Stream
from .view import ViewportCamera


class Overlay:
    """`sync` may change the scene, and is for timers and operators. `ask` and `draw` only read it."""

    def __init__(self) -> None:
        self.stream = Stream(lambda: Connection(backend(), preferences().device))
        self.pets: dict[int, LivePet] = {}
        self.previews: dict[int, Path] = {}  # unfinished pets, shown instead of the bound ones
        self.mirrored: list[
            PetFeed
        ] = []  # a headset's, which the viewports show rather than ask for their own
        self._table: display.DisplayTable | None = None
        self._standing_in: object = None

    def sync(self, scene: Any, view_layer: Any) -> bool:
        """Follow the bindings, the pets' files and the colour management. True if a redraw is due."""
        before = [(pet, pet.is_in_sight) for pet in self.pets.values()], self._table
        self.pets = find_pets(view_layer, self.pets, self.previews)
        self.stream.drop(lambda key, feed: not self._is_drawable(key[0]))
        if self.pets and (self._table is None or self._table.key != display.table_key(scene)):
            self._table = display.bake_table(scene)
        self.stream.frame_seconds = 1 / scene.neuralpets.frame_rate
        self._stand_in(scene, view_layer)
        return self.recall() or before != (
            [(pet, pet.is_in_sight) for pet in self.pets.values()],
            self._table,
        )

    def _is_drawable(self, uid: int) -> bool:
        pet = self.pets.get(uid)
        return pet is not None and not pet.problem and pet.is_in_sight

    def _stand_in(self, scene: Any, view_layer: Any) -> None:
        """The source goes only once the backend is there, so the viewport never lacks the animal."""
        connection = self.stream.keeper.connection
        is_served = not self.stream.keeper.problem and (
            (connection and connection.device) or self.stream.keeper.last_death
        )
        ready = [pet for pet in self.pets.values() if is_served and not self.problem_of(pet)]
        state = ready, scene.session_uid, view_layer.name, ready and (len(scene.objects), bpy.context.mode)
        if state != self._standing_in:
            self._standing_in = state
            stand_in.hide_source([found for pet in ready for found in pet.source()], view_layer)

    def show_source(self) -> None:
        """Until the next `sync`."""
        stand_in.show_source()
        self._standing_in = None

    def scene_changed(self) -> None:
        for pet in self.pets.values():
            pet.scene_changed()

    def recall(self) -> bool:
        """Read the past that the pets' hair needs at this frame. True if a redraw is due."""
        news = [pet for pet in self.pets.values() if pet.history and pet.rig and pet.history.fill(pet.rig)]
        for pet in news:
            pet.scene_changed()
        return bool(news)

    def animation_changed(self) -> None:
        for pet in self.pets.values():
            if pet.history and not pet.history.is_live:
                pet.history.forget()

    def data_replaced(self) -> None:
        """After undo. Pets that found fault with their armature look again."""
        self.pets = {uid: pet for uid, pet in self.pets.items() if pet.header}
        self._standing_in = None
        self.animation_changed()
        self.scene_changed()

    def forget(self) -> None:
        """Before another file loads. The backend stays."""
        for held in (self.pets, self.previews, self.stream.feeds):
            held.clear()
        self._standing_in = None

    def feeds_of(self, pet: LivePet) -> list[PetFeed]:
        return [feed for key, feed in self.stream.feeds.items() if key[0] == pet.uid]

    def problem_of(self, pet: LivePet) -> str:
        return pet.problem or next((feed.problem for feed in self.feeds_of(pet) if feed.problem), "")

    def ask(
        self, place: Hashable, views: Sequence[ViewportCamera], pets: Sequence[LivePet] | None = None
    ) -> list[PetFeed]:
        """Have the backend start on the frames of a viewport, which `place` names."""
        if self.stream.keeper.problem:  # the animals are back, and an old frame would lie over them
            return []
        graph, feeds = bpy.context.evaluated_depsgraph_get(), []
        for pet in self.pets.values() if pets is None else pets:
            if pet.is_in_sight and (wish := pet.wish(graph, *views)):
                feeds.append(self.stream.want((pet.uid, place), wish))
        self.stream.pump()
        return feeds

    def draw(self, feeds: Sequence[PetFeed], view: ViewportCamera, scene: Any, eye: int = 0) -> None:
        """Into the bound framebuffer: each feed's latest frame."""
        if self._table:
            layers = [Layer(feed.shown, feed.wish.pose.world_from_rig) for feed in feeds if feed.shown]
            paint(layers, view, Look(self._table, display.gain(scene), scene.view_settings.gamma), eye)


overlay = Overlay()
