"""Composites the pets' pictures into the bound framebuffer, with a depth test against the scene."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cache, lru_cache, partial
from pathlib import Path
from typing import Literal

import gpu
import numpy as np
from gpu.types import GPUBatch, GPUShader, GPUTexture
from gpu_extras.batch import batch_for_shader

from .display import LUT_SIZE, LUT_STEPS_PER_STOP, LUT_TOE, DisplayLut
from .stream import RenderedFrame
from .view import ViewportCamera, world_from_picture

OVERLAY_GAMMA = 2.2  # with which Blender encodes overlays for the display, whatever the display is
_DEPTH_BIAS_VOXELS = 1.5  # so that a floor under the paws, or the pet's own skin, does not poke through
_RELIEF_CELLS = 48  # along each side of the grid that reprojects a late frame
_MIN_ALPHA, _OCCLUDING_ALPHA = 1 / 512, 0.5
_UNIFORMS = {  # a multiple of four, as a uniform block needs
    "mean_depth": 0.0,
    "orthographic": 1.0,
    "depth_bias": 0.0,
    "min_alpha": _MIN_ALPHA,
    "first_column": -1.0,
    "gain": 1.0,
    "exponent": OVERLAY_GAMMA,
    "clamp_edges": 0.0,
    "cells": 1.0,
    **dict.fromkeys(("padding1", "padding2", "padding3"), 0.0),
}


@dataclass(frozen=True, eq=False)
class ColourManagement:
    lut: DisplayLut
    gain: float
    gamma: float


@dataclass(frozen=True, eq=False)
class PetLayer:
    """A pet's frame and its armature's current transform, which may be newer than the frame."""

    shown: RenderedFrame
    world_from_rig: np.ndarray


@cache
def _shader(view_transform: bool) -> GPUShader:
    info = gpu.types.GPUShaderCreateInfo()
    uniforms = " ".join(f"float {name};" for name in _UNIFORMS)
    info.typedef_source(f"struct Quad {{ mat4 clip_from_picture; {uniforms} }};")
    info.uniform_buf(0, "Quad", "quad")
    info.vertex_in(0, "VEC2", "corner")
    interface = gpu.types.GPUStageInterfaceInfo("neuralpets_picture")
    interface.smooth("VEC3", "ray")
    info.vertex_out(interface)
    for slot, name in enumerate(("rgba_map", "depth_map", "display_lut")):
        info.sampler(slot, "FLOAT_2D", name)
    info.fragment_out(0, "VEC4", "colour")
    if hasattr(info, "depth_write"):
        info.depth_write("ANY")
    constants = {
        "LUT_SIZE": LUT_SIZE,
        "LUT_STEPS_PER_STOP": float(LUT_STEPS_PER_STOP),
        "LUT_TOE": float(LUT_TOE),
    }
    for name, value in (constants | ({"VIEW_TRANSFORM": 1} if view_transform else {})).items():
        info.define(name, repr(value))
    info.vertex_source(Path(__file__).with_name("picture.vert.glsl").read_text(encoding="utf-8"))
    info.fragment_source(Path(__file__).with_name("picture.frag.glsl").read_text(encoding="utf-8"))
    return gpu.shader.create_from_info(info)


@cache
def _quad_batch(view_transform: bool, cells: int) -> GPUBatch:
    squares = np.indices((cells, cells)).reshape(2, -1, 1).transpose(1, 2, 0)
    corners = (squares + np.array([(0, 0), (1, 0), (0, 1), (0, 1), (1, 0), (1, 1)])).reshape(-1, 2) / cells
    return batch_for_shader(_shader(view_transform), "TRIS", {"corner": corners.tolist()})


def upload(pixels: np.ndarray) -> GPUTexture:
    """A texture of float32 pixels, (H, W, 4) or (H, W), in a matching format so that nothing is converted."""
    data = gpu.types.Buffer("FLOAT", pixels.size, pixels.ravel())
    return gpu.types.GPUTexture(
        pixels.shape[1::-1], format="RGBA32F" if pixels.ndim == 3 else "R32F", data=data
    )


@lru_cache(maxsize=4)
def _lut_texture(lut: DisplayLut) -> GPUTexture:
    return upload(lut.entries)


def release() -> None:
    """Free what is on the GPU while Blender still has a context."""
    _quad_batch.cache_clear()
    _shader.cache_clear()
    _lut_texture.cache_clear()


@contextmanager
def drawing_state(depth_test: Literal["NONE", "LESS_EQUAL"]) -> Iterator[None]:
    before = gpu.state.blend_get(), gpu.state.depth_test_get(), gpu.state.depth_mask_get()
    gpu.state.blend_set("ALPHA_PREMULT")
    gpu.state.depth_test_set(depth_test)
    gpu.state.depth_mask_set(False)
    try:
        yield
    finally:
        gpu.state.blend_set(before[0])
        gpu.state.depth_test_set(before[1])
        gpu.state.depth_mask_set(before[2])


def draw_quad(
    rgba: GPUTexture,
    depth: GPUTexture,
    lut: GPUTexture | None,
    clip_from_picture: np.ndarray,
    **uniforms: float,
) -> None:
    """Without a `lut`, the colours are display values already."""
    shader, batch = _shader(lut is not None), _quad_batch(lut is not None, int(uniforms.get("cells", 1)))
    values = np.array([*clip_from_picture.T.ravel(), *(_UNIFORMS | uniforms).values()], np.float32)
    block = gpu.types.GPUUniformBuf(values.tobytes())
    shader.bind()
    shader.uniform_block("quad", block)
    for name, texture in (("rgba_map", rgba), ("depth_map", depth), ("display_lut", lut or depth)):
        shader.uniform_sampler(name, texture)
    batch.draw(shader)


def textures_of(shown: RenderedFrame, eye: int = 0) -> tuple[GPUTexture, GPUTexture]:
    if eye not in shown.textures:
        shown.textures[eye] = upload(shown.pictures[eye].rgba), upload(shown.pictures[eye].depth)
    return shown.textures[eye]


def paint(layers: Sequence[PetLayer], view: ViewportCamera, colour: ColourManagement, eye: int = 0) -> None:
    """Draws back to front. `eye` chooses among the pictures of a request with several views."""
    layers = [layer for layer in layers if layer.shown.pictures[eye].rgba.size]
    layers.sort(key=lambda layer: -layer.shown.pictures[eye].mean_depth)
    with drawing_state("LESS_EQUAL"):
        for layer in layers:
            picture = layer.shown.pictures[eye]
            clip_from_picture = (
                view.clip_from_world @ _rig_motion(layer) @ world_from_picture(picture.camera, picture.corner)
            )
            rgba, depth = textures_of(layer.shown, eye)
            draw = partial(draw_quad, rgba, depth, _lut_texture(colour.lut), clip_from_picture)
            uniforms: dict[str, float] = {
                "mean_depth": picture.mean_depth,
                "orthographic": float(picture.camera.orthographic),
                "depth_bias": _DEPTH_BIAS_VOXELS * picture.voxel_size,
                "cells": 1 if layer.shown.request.views[eye].key == view.key else _RELIEF_CELLS,
            }
            draw(**uniforms, gain=colour.gain, exponent=OVERLAY_GAMMA / max(colour.gamma, 1e-3))
            if layer is not layers[-1]:  # write its opaque parts' depth, to occlude the pets drawn later
                gpu.state.color_mask_set(False, False, False, False)
                gpu.state.depth_mask_set(True)
                draw(**uniforms, min_alpha=_OCCLUDING_ALPHA)
                gpu.state.depth_mask_set(False)
                gpu.state.color_mask_set(True, True, True, True)


def _rig_motion(layer: PetLayer) -> np.ndarray:
    """The armature's movement in the world since the frame was requested. A late frame moves with it."""
    world_from_rig_then = layer.shown.request.pose.world_from_rig
    if world_from_rig_then is layer.world_from_rig or not np.linalg.det(world_from_rig_then):
        return np.eye(4)
    return layer.world_from_rig @ np.linalg.inv(world_from_rig_then)
