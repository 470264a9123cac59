"""Compiles the shell shader, and packs its settings."""

from dataclasses import asdict, dataclass
from functools import cache
from pathlib import Path

import gpu
import numpy as np

from neuralpets_core.groom import strand_shape
from neuralpets_core.groom.style import Style

STRAND_TABLE = 64
POSED_INPUTS = {"root_length": 4, "normal_density": 4, "comb_phase": 4, "rest_tip_wetness": 4, "tip": 3}
_SCALARS = (  # a multiple of four, as a uniform block needs
    *("layers", "density", "curl_radius", "curl_frequency", "clumping", "clump_shape", "wetness"),
    *("root_shadow", "shine", "world_length", "uv_length", "cells", "strand_radius", "pad0", "pad1", "pad2"),
)


@dataclass(frozen=True, eq=False)
class ShellView:
    clip_from_world: np.ndarray  # (4, 4)
    eye: np.ndarray  # (4,): its position and 1, or the direction to it and 0 if the view is orthographic
    light: np.ndarray  # (3,) unit, towards the light


@cache
def shell_shader(curl: bool, clump: bool) -> gpu.types.GPUShader:
    """An effect that is not in use is compiled out."""
    info = gpu.types.GPUShaderCreateInfo()
    scalars = " ".join(f"float {name};" for name in _SCALARS)
    info.typedef_source(f"struct Groom {{ mat4 clip_from_world; vec4 eye; vec4 light; {scalars} }};")
    info.uniform_buf(0, "Groom", "groom")
    for slot, (name, width) in enumerate((POSED_INPUTS | {"uv": 2}).items()):
        info.vertex_in(slot, f"VEC{width}", name)
    varyings = gpu.types.GPUStageInterfaceInfo("neuralpets_shell")
    varyings.smooth("VEC4", "surface")  # UV, relative length, density
    varyings.smooth("VEC4", "lighting")  # diffuse light, the sun's visibility, the highlight's cosine, facing
    varyings.flat("VEC2", "layer")  # height, and the clump's profile there
    info.vertex_out(varyings)
    for slot, name in enumerate(("strand_table", "colour_map", "mask_map")[: 2 + clump]):
        info.sampler(slot, "FLOAT_2D", name)
    info.fragment_out(0, "VEC4", "colour")
    info.define("STRAND_TABLE", str(STRAND_TABLE))
    for name in ("MIN_LENGTH", "MAX_CLUMP_PULL", "CLUMP_REACH", "WET_DARKENING"):
        info.define(name, repr(getattr(strand_shape, name)))
    for name in ["CURL"] * curl + ["CLUMP"] * clump:
        info.define(name, "1")
    info.vertex_source(Path(__file__).with_name("shells.vert.glsl").read_text(encoding="utf-8"))
    info.fragment_source(Path(__file__).with_name("shells.frag.glsl").read_text(encoding="utf-8"))
    return gpu.shader.create_from_info(info)


def uniform_block(view: ShellView, style: Style, **derived: float) -> gpu.types.GPUUniformBuf:
    scalars = asdict(style) | derived
    values = [*view.clip_from_world.T.ravel(), *view.eye, *view.light, 0]
    values += [0 if name.startswith("pad") else scalars[name] for name in _SCALARS]
    return gpu.types.GPUUniformBuf(np.array(values, np.float32).tobytes())
