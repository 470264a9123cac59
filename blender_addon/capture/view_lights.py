"""Switching between the file's own light and a random one. For a child Blender."""

import math
from contextlib import ExitStack

import bpy
import numpy as np
from mathutils import Vector

from neuralpets_core.capture.random_lighting import MAX_RANDOM_LIGHTS
from neuralpets_core.lighting import Light, Lighting, sky_directions
from neuralpets_core.progress import Report

from .. import versions
from ..scene.access import light_of, present
from ..scene.lighting import LightingReader
from ..scene.overrides import overriding, set_known
from .turntable import instanced_objects

_NO_RAYS = {
    f"visible_{ray}": False for ray in ("diffuse", "glossy", "transmission", "volume_scatter", "shadow")
}
_RENDERED = {"MESH", "CURVE", "SURFACE", "FONT", "META", "CURVES", "POINTCLOUD", "VOLUME"}


class ViewLights:
    """Cycles keeps the fur across a switch, but rebuilds its BVH after any change of a lamp."""

    def __init__(
        self, rig: bpy.types.Object, animal: set[bpy.types.Object], varied: bool, report: Report
    ) -> None:
        self._scene, self._reader = bpy.context.scene, LightingReader(rig, report)
        kept = animal | instanced_objects(animal)
        self._others = [
            obj
            for obj in bpy.data.objects
            if obj.type == "LIGHT" or (obj.type in _RENDERED and obj not in kept)
        ]
        self._lamps = [_add_lamp(self._scene) for _ in range(MAX_RANDOM_LIGHTS if varied else 0)]
        self._world = bpy.data.worlds.new("Random Sky")
        self._world.cycles.sampling_method = "NONE"  # a smooth sky needs no importance map
        self._sky_nodes = _add_linear_sky(versions.shader_tree(self._world))
        self._overrides: ExitStack | None = None

    @property
    def is_own(self) -> bool:
        return self._overrides is None

    def own(self) -> Lighting:
        """Turns the file's own light on, and reads it where the animal now stands."""
        if self._overrides:
            self._overrides.close()
            self._overrides = None
            for lamp in self._lamps:
                set_known(light_of(lamp), energy=0)
        return self._reader.read()

    def use(self, lighting: Lighting) -> None:
        """`lighting` is from `random_lighting`. Nothing else then lights or shades the animal."""
        if self._overrides is None:
            self._overrides = ExitStack()
            for obj in self._others:
                self._overrides.enter_context(overriding(obj, **_NO_RAYS))
            self._overrides.enter_context(overriding(self._scene, world=self._world))
            if getattr(bpy.context.view_layer, "world_override", None):
                self._overrides.enter_context(overriding(bpy.context.view_layer, world_override=None))
        for lamp, light in zip(self._lamps, lighting.lights, strict=False):
            _set_lamp(lamp, light)
        for lamp in self._lamps[len(lighting.lights) :]:
            set_known(light_of(lamp), energy=0)
        self._set_sky(lighting.sky)

    def _set_sky(self, sky: np.ndarray) -> None:
        directions = sky_directions().reshape(-1, 3)
        basis = np.c_[directions, np.ones(len(directions))]
        channels = np.linalg.lstsq(basis, sky.reshape(-1, 3), rcond=None)[0].T
        for (dot, add), channel in zip(self._sky_nodes, channels.tolist(), strict=True):
            set_known(dot.inputs[1], default_value=channel[:3])
            set_known(add.inputs[1], default_value=channel[3])


def _add_lamp(scene: bpy.types.Scene) -> bpy.types.Object:
    lamp = bpy.data.objects.new("Random Lamp", bpy.data.lights.new("Random Lamp", "SUN"))
    set_known(lamp.data, energy=0)
    lamp.visible_camera = False
    present(scene.collection).objects.link(lamp)
    return lamp


def _set_lamp(lamp: bpy.types.Object, light: Light) -> None:
    """The inverse of `scene.lighting.lamps.Lamp.placed`."""
    set_known(light_of(lamp), type=light.kind.upper())
    data, peak = light_of(lamp), float(light.colour.max())  # its class has changed with its type
    data.color = (light.colour / peak).tolist()
    lamp.location = light.position.tolist()
    lamp.rotation_euler = Vector(light.axis.tolist()).to_track_quat("-Z", "Y").to_euler()
    if light.kind == "sun":
        set_known(data, energy=peak, angle=2 * math.atan(light.radius))
    elif light.kind == "area":
        set_known(data, energy=math.pi * peak, shape="DISK", size=2 * light.radius)
    else:
        set_known(data, energy=4 * math.pi * peak, shadow_soft_size=light.radius, use_soft_falloff=False)


def _add_linear_sky(tree: bpy.types.NodeTree) -> list[tuple[bpy.types.Node, bpy.types.Node]]:
    """For red, green and blue: the node of the dot product with the direction, and the one that adds."""
    background = next(node for node in tree.nodes if node.type == "BACKGROUND")
    coordinates, colour = tree.nodes.new("ShaderNodeTexCoord"), tree.nodes.new("ShaderNodeCombineXYZ")
    tree.links.new(colour.outputs[0], background.inputs["Color"])
    channels = []
    for socket in colour.inputs:
        dot, add = tree.nodes.new("ShaderNodeVectorMath"), tree.nodes.new("ShaderNodeMath")
        set_known(dot, operation="DOT_PRODUCT")
        tree.links.new(coordinates.outputs["Generated"], dot.inputs[0])
        tree.links.new(dot.outputs["Value"], add.inputs[0])
        tree.links.new(add.outputs[0], socket)
        channels.append((dot, add))
    return channels
