"""Renders any world to a small panorama with Cycles."""

import math
from contextlib import ExitStack
from pathlib import Path

import bpy
import numpy as np

from neuralpets_core.environment import PANORAMA_SHAPE, texel_solid_angles
from neuralpets_core.formats.files import atomic_write
from neuralpets_core.lighting import LUMINANCE

from ... import versions
from ..access import camera_of, present
from ..camera import add_camera
from ..cycles import load_exr, saved_render, use_exr
from ..overrides import set_known

_SAMPLES = 16  # enough to hit the disc of a sun, though not to measure it
_PEAK_SAMPLES, _PEAK_REACH, _PEAK_SHARE = 4096, 2, 0.02


def render_panorama(world: bpy.types.World, frame: int) -> np.ndarray:
    """(*PANORAMA_SHAPE, 3) radiance, top row first. It replaces Blender's Render Result."""
    rows, columns = PANORAMA_SHAPE
    with ExitStack() as cleanup:
        scene = _panorama_scene(world, cleanup)
        scene.frame_current = frame
        radiance = _render(scene, _SAMPLES)
        energies = radiance @ LUMINANCE * texel_solid_angles(rows, columns)
        if energies.max() > _PEAK_SHARE * energies.sum():
            row, column = np.unravel_index(energies.argmax(), energies.shape)
            top, bottom = max(int(row) - _PEAK_REACH, 0), min(int(row) + _PEAK_REACH + 1, rows)
            # Texels narrow towards the poles, and the window is kept off the seam by turning the camera.
            reach = min(int(_PEAK_REACH / math.sin(math.pi * (row + 0.5) / rows)), columns // 2 - 1)
            present(scene.camera).rotation_euler.z -= 2 * math.pi * (column - columns // 2) / columns
            left, right = columns // 2 - reach, columns // 2 + reach + 1
            set_known(scene.render, use_border=True, use_crop_to_border=False)
            set_known(scene.render, border_min_x=left / columns, border_max_x=right / columns)
            set_known(scene.render, border_min_y=1 - bottom / rows, border_max_y=1 - top / rows)
            window = _render(scene, _PEAK_SAMPLES * _PEAK_REACH // reach)[top:bottom, left:right]
            radiance[top:bottom, np.arange(column - reach, column + reach + 1) % columns] = window
    return radiance


def save_panorama(library: Path, name: str, frame: int, output: Path) -> None:
    """Render the named world of a .blend file into a .npy file."""
    with bpy.data.libraries.load(str(library)) as (_, loaded):
        loaded.worlds = [name]
    radiance = render_panorama(loaded.worlds[0], frame)
    with atomic_write(output) as scratch, scratch.open("wb") as file:
        np.save(file, radiance)


def _render(scene: bpy.types.Scene, samples: int) -> np.ndarray:
    scene.cycles.samples = samples
    bpy.ops.render.render(scene=scene.name)
    with saved_render(scene) as path:
        return np.nan_to_num(load_exr(path)[..., :3], posinf=65504)


def _panorama_scene(world: bpy.types.World, cleanup: ExitStack) -> bpy.types.Scene:
    scene = bpy.data.scenes.new("Panorama")
    cleanup.callback(bpy.data.scenes.remove, scene)
    scene.world = copy = world.copy()
    cleanup.callback(bpy.data.worlds.remove, copy)
    for animated in filter(None, (copy, copy.node_tree)):  # the present values count, keyed or not
        animated.animation_data_clear()
    present(copy.cycles_visibility).transmission, copy.cycles.sampling_method = True, "NONE"
    if copy.node_tree and (output := copy.node_tree.get_output_node("CYCLES")):
        for link in present(output.inputs["Volume"].links):
            copy.node_tree.links.remove(link)
    scene.camera = camera = add_camera(scene)
    cleanup.callback(bpy.data.cameras.remove, camera_of(camera))
    camera.rotation_euler = (math.pi / 2, 0, -math.pi / 2)
    set_known(camera_of(camera), type="PANO", panorama_type="EQUIRECTANGULAR")
    rows, columns = PANORAMA_SHAPE
    set_known(scene.render, engine="CYCLES", resolution_x=columns, resolution_y=rows)
    set_known(scene.cycles, use_denoising=False, use_adaptive_sampling=False, pixel_filter_type="BOX")
    set_known(scene.cycles, sample_clamp_indirect=0, blur_glossy=0)
    use_exr(scene)
    scene.render.image_settings.color_depth = "32"  # a sun is too bright for half floats
    _add_clear_shell(scene, cleanup)
    return scene


def _add_clear_shell(scene: bpy.types.Scene, cleanup: ExitStack) -> None:
    """Rays that have passed it are no camera rays, so a Light Path node shows the world that gives light."""
    material = bpy.data.materials.new("Panorama")
    cleanup.callback(bpy.data.materials.remove, material)
    tree = versions.shader_tree(material)
    glass = tree.nodes.new("ShaderNodeBsdfRefraction")
    glass.inputs["IOR"].default_value, glass.inputs["Color"].default_value = 1.0002, (1, 1, 1, 1)
    tree.links.new(glass.outputs[0], tree.get_output_node("CYCLES").inputs["Surface"])
    mesh = bpy.data.meshes.new("Panorama")
    cleanup.callback(bpy.data.meshes.remove, mesh)
    corners = [(1, 1, 1), (1, -1, -1), (-1, 1, -1), (-1, -1, 1)]
    mesh.from_pydata(corners, [], [(0, 2, 1), (0, 1, 3), (0, 3, 2), (1, 2, 3)])
    mesh.materials.append(material)
    present(scene.collection).objects.link(bpy.data.objects.new("Panorama", mesh))
