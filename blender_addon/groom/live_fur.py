"""One groomed object's fur, kept up to date with the scene. It holds no Blender data, so none goes stale."""

import zlib
from typing import Literal

import bpy
import numpy as np

from neuralpets_core.groom import strand_shape
from neuralpets_core.groom.atlas import Atlas
from neuralpets_core.groom.guides import Guides
from neuralpets_core.groom.simulation import GuideSimulation
from neuralpets_core.groom.water import WaterSimulation
from neuralpets_core.groom.wetness import Tufts, WetnessMask

from ..scene.access import mesh_of
from ..scene.geometry import read_array
from . import forces
from .colour import colours_at
from .settings import BALD, read_style, read_weather, settings_of
from .shell_shader import ShellView
from .shells import ShellPose, Shells
from .skin import FUR_MAP, read_coat, read_posed, reread_groups, rest_positions, triangle_slots

_Cache = Literal["groups", "colours", "tufts", "tints", "water", "motion"]


def _fingerprint(skin: bpy.types.Object) -> tuple[object, ...]:
    """Changes when the coat has to be read again, and not when it is posed."""
    mesh = mesh_of(skin)
    arrays = [triangle_slots(mesh), np.array(settings_of(skin).rest_from_local)]
    if "rest_position" in mesh.attributes and FUR_MAP in mesh.uv_layers:
        arrays.append(rest_positions(mesh))
        arrays.append(read_array(mesh.uv_layers[FUR_MAP].uv, "vector", (2,)))
    bald = [slot.material and getattr(slot.material.original, BALD) for slot in skin.material_slots]
    return (*(zlib.crc32(array.tobytes()) for array in arrays), *bald)


class LiveFur:
    """Every method takes the evaluated object."""

    def __init__(self, skin: bpy.types.Object) -> None:
        self._fingerprint = _fingerprint(skin)
        self._vertex_count = len(mesh_of(skin).vertices)
        self.coat = read_coat(skin)
        self.simulation = GuideSimulation()
        self._atlas = Atlas(self.coat)
        self._guides = Guides(self.coat)
        self._noise = strand_shape.vertex_noise(self.coat)
        self._shells: Shells | None = None
        self._inputs: dict[_Cache, tuple[object, ...]] = {}
        self._mask: WetnessMask | None = None

    def matches(self, skin: bpy.types.Object, check_contents: bool) -> bool:
        same_count = len(mesh_of(skin).vertices) == self._vertex_count
        return same_count and (not check_contents or _fingerprint(skin) == self._fingerprint)

    def invalidate(self, *parts: _Cache) -> None:
        """Recompute these at the next update."""
        for part in parts:
            self._inputs.pop(part, None)

    def _changed(self, part: _Cache, *inputs: object) -> bool:
        changed = self._inputs.get(part) != inputs
        self._inputs[part] = inputs
        return changed

    def _update_look(self, skin: bpy.types.Object) -> None:
        groom, style, atlas = settings_of(skin.original), self.style, self._atlas
        if self._changed("groups", groom.length_group, groom.density_group, skin.vertex_groups.keys()):
            reread_groups(skin, self.coat)
        materials = [slot.name for slot in skin.material_slots]
        if self._changed("colours", groom.texture and groom.texture.name, groom.texture_map, materials):
            self._base_colours = colours_at(skin, atlas.samples)
            self.invalidate("tints")
        if self._changed("tufts", style.clump_radius):
            self.tufts = Tufts(self.coat, atlas.points, style.clump_radius)
            self.invalidate("tints", "water")
        if self._changed("tints", style.mess):
            tinted = self._base_colours * self.tufts.shades(style.mess)[:, None]
            self._colours = atlas.image(np.column_stack([tinted, self.tufts.lengths(style.mess)]))

    def _update_water(self, skin: bpy.types.Object, scene: bpy.types.Scene) -> None:
        weather = read_weather(skin.original, scene)
        if self._changed("water"):
            self._water = WaterSimulation(self.coat, self.tufts, weather)
        self._water.set_weather(weather)
        mask = self._water.mask(scene.frame_current)
        if mask is not self._mask:
            self._mask, self.mask_image = mask, self._atlas.mask_image(mask)
            self._drops_at_vertices = self._atlas.at_vertices(self.mask_image)[:, 3]
            self._has_drops = bool(mask.wetness.any())

    def update(self, skin: bpy.types.Object, depsgraph: bpy.types.Depsgraph, playing: bool = False) -> None:
        """Update to the depsgraph's frame and pose. Needs no GPU context."""
        scene, style = depsgraph.scene, read_style(skin)
        self.style = style
        self._update_look(skin)
        self._update_water(skin, scene)
        posed, guides = read_posed(skin, self.coat), self._guides
        wetness = np.minimum(self._drops_at_vertices + style.wetness, 1)
        rest_tips = strand_shape.rest_tip_offsets(posed, style, self._noise, wetness)
        acceleration = forces.acceleration_at(
            depsgraph, style, guides.at_guides(posed.points), self.coat.size * posed.scale
        )
        fps = scene.render.fps / scene.render.fps_base
        winds = [source.name for source in filter(forces.is_wind, depsgraph.objects)]
        if self._changed("motion", fps, scene.use_gravity, scene.gravity[:], winds):
            self.simulation = GuideSimulation()
        state = self.simulation.state_at(
            scene.frame_current, guides.anchors(posed, rest_tips, acceleration), style, fps, playing
        )
        tips = strand_shape.clamp_to_hemisphere(rest_tips + guides.at_vertices(state.bend), posed.normals)
        self.pose = ShellPose(posed, rest_tips, tips, 2 * self._noise[:, 2], wetness)

    def draw(self, view: ShellView) -> None:
        if not self.coat.furry.any():
            return
        self._shells = self._shells or Shells(self.coat, self._atlas.uv_per_length)
        clumps = self._has_drops or self.style.clumping > 0 or self.style.wetness > 0
        self._shells.draw(view, self.style, self.pose, self._colours, self.mask_image if clumps else None)
