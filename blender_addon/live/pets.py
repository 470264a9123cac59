"""The scene's pets. They hold names and arrays, never data blocks, which undo and reloading would free."""

from collections.abc import Hashable, Iterator
from dataclasses import replace
from itertools import count
from pathlib import Path

import bpy
import numpy as np

from neuralpets_core.animal import Pose, moved_pose
from neuralpets_core.errors import PetError
from neuralpets_core.formats.pet_header import PetHeader, read_pet_header
from neuralpets_core.lighting import Lighting
from neuralpets_core.progress import Progress
from neuralpets_core.protocol.messages import file_stamp

from ..properties import pet_properties
from ..scene.access import present
from ..scene.history import History
from ..scene.layers import with_instanced
from ..scene.lighting import LightingReader
from ..scene.pose import PoseReader
from ..scene.visibility import VisibilityReader
from .binding import pet_path
from .panoramas import panoramas
from .source import source_objects
from .stream import RenderRequest
from .view import ViewportCamera

_pose_ids = count(1)


class LivePet:
    def __init__(self, rig: bpy.types.Object, path: Path) -> None:
        self.uid: int = rig.session_uid
        self.path, self.stamp, self.key = path, file_stamp(path), _lookup_key(rig)
        self.problem = self.warning = ""
        self.header: PetHeader | None = None
        self.history: History | None = None
        self.pose: Pose | None = None
        self.pose_id = 0
        self.is_visible = True  # False while the animal's collection is hidden
        self._source_names: list[str] = []
        self._is_stale = True
        self._lighting: LightingReader | None = None
        self._visibility: VisibilityReader | None = None
        self._matrices: dict[Hashable, np.ndarray] = {}  # `world_from_source` of each instance
        self._instances: dict[Hashable, tuple[Hashable, RenderRequest]] = {}  # with what each was made from
        try:
            self.header = read_pet_header(path)
            self._reader = PoseReader(rig, self.header.skeleton, self.header.skin_parts, self._warn)
            self._match_fur(rig, self.header)
            if self.header.carriers:
                self.history = History(self.header.carriers, self.header.skeleton)
        except PetError as error:
            self.header, self.problem = None, str(error)

    @property
    def rig(self) -> bpy.types.Object | None:
        return bpy.data.objects.get(self.key)

    def _warn(self, progress: Progress) -> None:
        self.warning = progress.warning

    def scene_changed(self) -> None:
        self._is_stale = True

    def _match_fur(self, rig: bpy.types.Object, header: PetHeader) -> VisibilityReader:
        self._visibility = VisibilityReader(
            rig, self._reader, header.fur_parts if header.follows_light else None
        )
        self._source_names = [obj.name for obj in source_objects(self._visibility)]
        self._is_stale |= self.may_be_instanced
        return self._visibility

    @property
    def may_be_instanced(self) -> bool:
        return self._visibility is not None and self._visibility.may_be_instanced

    def render_requests(
        self, depsgraph: bpy.types.Depsgraph, *views: ViewportCamera
    ) -> dict[Hashable, RenderRequest]:
        """For these views, of the animal (under None) and of each instance. Empty without a pose."""
        if not (self.is_visible or self.may_be_instanced):
            return {}
        if self.header and self._is_stale:
            self._read_pose(depsgraph)
        if self.pose is None:
            return {}
        lighting = self._read_lighting(depsgraph)
        own = RenderRequest(str(self.path), self.stamp, self.pose, self.pose_id, views, lighting)
        self._instances = {key: self._instance(key, own, depsgraph) for key in self._matrices}
        requests = {key: replace(request, views=views) for key, (_, request) in self._instances.items()}
        return {None: own} | requests if self.is_visible else requests

    def _read_pose(self, depsgraph: bpy.types.Depsgraph) -> None:
        self._is_stale, visibility = False, present(self._visibility)
        try:
            pose, hidden = self._reader.read(depsgraph), visibility.hidden_by_animation()
            if visibility.can_hide and hidden.any():
                pose = replace(pose, hidden=hidden)
            self.set_pose(self.history.attach(pose, rig) if self.history and (rig := self.rig) else pose)
            self._matrices = {key: matrix for key, matrix, _ in visibility.instances(depsgraph)}
            self.problem = ""
        except PetError as error:
            self.pose, self.problem = None, str(error)

    def _instance(
        self, key: Hashable, own: RenderRequest, depsgraph: bpy.types.Depsgraph
    ) -> tuple[Hashable, RenderRequest]:
        """An unchanged instance keeps its pose's id and its light, so it is not drawn again."""
        matrix, known = self._matrices[key], self._instances.get(key)
        inputs = matrix.tobytes(), own.pose_id, own.lighting
        if known and known[0] == inputs:
            return known
        lighting = self._lighting.read_instance(matrix, depsgraph) if self._lighting else None
        pose = moved_pose(own.pose, matrix)
        return inputs, replace(own, pose=pose, pose_id=next(_pose_ids), lighting=lighting)

    @property
    def follows_light(self) -> bool:
        return self.header is not None and self.header.follows_light

    @property
    def light_warnings(self) -> list[str]:
        """What the pet cannot follow in the scene as it is now."""
        return [*self._lighting.warnings, *filter(None, [panoramas.warning])] if self._lighting else []

    def _read_lighting(self, depsgraph: bpy.types.Depsgraph) -> Lighting | None:
        rig = self.rig
        if not (self.follows_light and rig and pet_properties(rig).lighting == "scene"):
            self._lighting = None
            return None
        self._lighting = self._lighting or LightingReader(rig, panorama=panoramas)
        return self._lighting.read(depsgraph)

    def set_pose(self, pose: Pose) -> None:
        """The pose is used until the scene changes. An unchanged pose keeps its id."""
        if self.pose is None or not all(map(np.array_equal, vars(pose).values(), vars(self.pose).values())):
            self.pose, self.pose_id = pose, next(_pose_ids)

    def continue_from(self, old: "LivePet") -> None:
        """For a new file of the same animal, such as a preview: the pose and the light count as unchanged."""
        self.pose, self.pose_id = old.pose, old.pose_id
        self._lighting = old._lighting if old.key == self.key else None

    def source(self) -> list[bpy.types.Object]:
        rig = self.rig
        return source_objects(self._match_fur(rig, self.header)) if self.header and rig else []

    def update_visibility(self, visible_collections: list[bpy.types.Collection]) -> None:
        """Hiding the animal's collection hides the pet. Hiding only its armature does not."""
        names = [name for name in self._source_names if name in bpy.data.objects]
        self.is_visible = not names or any(
            n in collection.objects for collection in visible_collections for n in names
        )


def _lookup_key(rig: bpy.types.Object) -> tuple[str, str | None]:
    return rig.name, rig.library.filepath if rig.library else None


def _visible_collections(layer: bpy.types.LayerCollection) -> Iterator[bpy.types.Collection]:
    if not (layer.exclude or layer.hide_viewport or layer.collection.hide_viewport):
        yield layer.collection
        for child in layer.children:
            yield from _visible_collections(child)


def find_pets(
    view_layer: bpy.types.ViewLayer, known: dict[int, LivePet], previews: dict[int, Path]
) -> dict[int, LivePet]:
    """The pets that are switched on, by their armature's session_uid. Unchanged ones are kept."""
    pets = {}
    rigs = (obj for obj in with_instanced(filter(None, view_layer.objects)) if obj.type == "ARMATURE")
    for rig in sorted(rigs, key=lambda rig: rig.name_full):
        path = previews.get(rig.session_uid) or pet_path(rig)
        if path is None or not pet_properties(rig).show:
            continue
        pet = old = known.get(rig.session_uid)
        if pet is None or (pet.path, pet.stamp, pet.key) != (path, file_stamp(path), _lookup_key(rig)):
            pet = LivePet(rig, path)
            if old and old.header and pet.header and old.header.skeleton.names == pet.header.skeleton.names:
                pet.continue_from(old)
        pets[pet.uid] = pet
    visible = list(_visible_collections(view_layer.layer_collection)) if pets else []
    for pet in pets.values():
        pet.update_visibility(visible)
    return pets
