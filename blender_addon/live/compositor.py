"""Draws pictures into the bound framebuffer, hidden by and hiding what is there by depth."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cache, lru_cache
from pathlib import Path
from typing import Any

import gpu
import numpy as np
from gpu_extras.batch import batch_for_shader

from .display import NODES, NODES_PER_STOP, TOE, DisplayTable
from .stream import Shown
from .view import ViewportCamera, world_from_picture

OVERLAY_GAMMA = 2.2  # with which Blender encodes overlays for the display, whatever the display is
_VOXELS_NEARER = 1.5  # so that a floor under the paws, or the pet's own skin, does not poke through
_RELIEF_CELLS = 48
_FAINTEST, _SOLID = 1 / 512, 0.5
_NUMBERS = {  # a multiple of four, as a uniform block needs
    "middle": 0.0,
    "orthographic": 1.0,
    "nearer": 0.0,
    "least_alpha": _FAINTEST,
    "first_column": -1.0,
    "gain": 1.0,
    "exponent": OVERLAY_GAMMA,
    "hard_rim": 0.0,
    "cells": 1.0,
    **dict.fromkeys(("spare1", "spare2", "spare3"), 0.0),
}


@dataclass(frozen=True, eq=False)
class Look:
    """The scene's colour management."""

    table: DisplayTable
    gain: float
    gamma: float


@dataclass(frozen=True, eq=False)
class Layer:
    """A pet's frame, and where its armature is now, which may be later than the frame."""

    shown: Shown
    world_from_rig: np.ndarray


@cache
def _program(view_transform: bool) -> Any:
    info = gpu.types.GPUShaderCreateInfo()
    numbers = " ".join(f"float {name};" for name in _NUMBERS)
    info.typedef_source(f"struct Card {{ mat4 clip_from_picture; {numbers} }};")
    info.uniform_buf(0, "Card", "card")
    info.vertex_in(0, "VEC2", "corner")
    between = gpu.types.GPUStageInterfaceInfo("neuralpets_picture")
    between.smooth("VEC3", "ray")
    info.vertex_out(between)
    for slot, name in enumerate(("rgba_map", "depth_map", "display_table")):
        info.sampler(slot, "FLOAT_2D", name)
    info.fragment_out(0, "VEC4", "colour")
    if hasattr(info, "depth_write"):
        info.depth_write("ANY")
    constants = {"NODES": NODES, "NODES_PER_STOP": float(NODES_PER_STOP), "TOE": float(TOE)}
    for name, value in (constants | ({"VIEW_TRANSFORM": 1} if view_transform else {})).items():
        info.define(name, repr(value))
    info.vertex_source(Path(__file__).with_name("picture.vert.glsl").read_text(encoding="utf-8"))
    info.fragment_source(Path(__file__).with_name("picture.frag.glsl").read_text(encoding="utf-8"))
    return gpu.shader.create_from_info(info)


@cache
def _card(view_transform: bool, cells: int) -> Any:
    squares = np.indices((cells, cells)).reshape(2, -1, 1).transpose(1, 2, 0)
    corners = (squares + np.array([(0, 0), (1, 0), (0, 1), (0, 1), (1, 0), (1, 1)])).reshape(-1, 2) / cells
    return batch_for_shader(_program(view_transform), "TRIS", {"corner": corners.tolist()})


def upload(pixels: np.ndarray) -> Any:
    """A texture of float32 pixels, (H, W, 4) or (H, W). Its format is theirs, so nothing is converted."""
    data = gpu.types.Buffer("FLOAT", pixels.size, pixels.ravel())
    return gpu.types.GPUTexture(
        pixels.shape[1::-1], format="RGBA32F" if pixels.ndim == 3 else "R32F", data=data
    )


@lru_cache(maxsize=4)
def _table_texture(table: DisplayTable) -> Any:
    return upload(table.entries)


def release() -> None:
    """Free what is on the GPU while Blender still has a context."""
    _card.cache_clear()
    _program.cache_clear()
    _table_texture.cache_clear()


@contextmanager
def drawing_state(depth_test: str) -> Iterator[None]:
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


def draw_card(rgba: Any, depth: Any, table: Any, clip_from_picture: np.ndarray, **numbers: float) -> None:
    """Without a `table`, the colours are display values already."""
    shader, batch = _program(table is not None), _card(table is not None, int(numbers.get("cells", 1)))
    values = np.array([*clip_from_picture.T.ravel(), *(_NUMBERS | numbers).values()], np.float32)
    block = gpu.types.GPUUniformBuf(values.tobytes())
    shader.bind()
    shader.uniform_block("card", block)
    for name, texture in (("rgba_map", rgba), ("depth_map", depth), ("display_table", table or depth)):
        shader.uniform_sampler(name, texture)
    batch.draw(shader)


def textures_of(shown: Shown, eye: int = 0) -> tuple[Any, Any]:
    if eye not in shown.textures:
        shown.textures[eye] = upload(shown.pictures[eye].rgba), upload(shown.pictures[eye].depth)
    return shown.textures[eye]


def paint(layers: Sequence[Layer], view: ViewportCamera, look: Look, eye: int = 0) -> None:
    """Far pets first. `eye` chooses among the pictures of a wish with several views."""
    layers = [layer for layer in layers if layer.shown.pictures[eye].rgba.size]
    layers.sort(key=lambda layer: -layer.shown.pictures[eye].middle)
    with drawing_state("LESS_EQUAL"):
        for layer in layers:
            picture = layer.shown.pictures[eye]
            placed = (
                view.clip_from_world @ _carried(layer) @ world_from_picture(picture.camera, picture.corner)
            )
            rgba, depth = textures_of(layer.shown, eye)
            card = rgba, depth, _table_texture(look.table), placed
            numbers: dict[str, Any] = {
                "middle": picture.middle,
                "orthographic": float(picture.camera.orthographic),
                "nearer": _VOXELS_NEARER * picture.voxel,
                "cells": 1 if layer.shown.wish.views[eye].key == view.key else _RELIEF_CELLS,
            }
            draw_card(*card, **numbers, gain=look.gain, exponent=OVERLAY_GAMMA / max(look.gamma, 1e-3))
            if layer is not layers[-1]:  # its solid parts hide the later pets that reach behind it
                gpu.state.color_mask_set(False, False, False, False)
                gpu.state.depth_mask_set(True)
                draw_card(*card, **numbers, least_alpha=_SOLID)
                gpu.state.depth_mask_set(False)
                gpu.state.color_mask_set(True, True, True, True)


def _carried(layer: Layer) -> np.ndarray:
    """A late frame moves with its armature."""
    then = layer.shown.wish.pose.world_from_rig
    if then is layer.world_from_rig or not np.linalg.det(then):
        return np.eye(4)
    return layer.world_from_rig @ np.linalg.inv(then)
