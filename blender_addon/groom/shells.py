"""Shell fur on the GPU: the skin drawn once for each layer, in one instanced call."""

from dataclasses import dataclass

import gpu
import numpy as np

from neuralpets_core.groom.coat import Coat, PosedCoat
from neuralpets_core.groom.style import Style

from ..scene.access import present
from .shell_shader import POSED_INPUTS, STRAND_TABLE, ShellView, shell_shader, uniform_block

STRAND_SPACING = 0.003  # of the body's length
STRAND_RADIUS = 0.42  # of the spacing


@dataclass(frozen=True, eq=False)
class ShellPose:
    """What the shells need at each vertex of the coat."""

    posed: PosedCoat
    rest_tips: np.ndarray
    tips: np.ndarray
    phases: np.ndarray
    wetness: np.ndarray


def strand_table() -> np.ndarray:
    """The fur layers, as a tile with a strand in each cell: centre (2), length, and rank in thinning."""
    low, high = (0.28, 0.28, 0.6, 0), (0.72, 0.72, 1.1, 0.999)
    return np.random.default_rng(7).uniform(low, high, (STRAND_TABLE, STRAND_TABLE, 4)).astype(np.float32)


def _vertex_buffer(columns: dict[str, np.ndarray]) -> gpu.types.GPUVertBuf:
    layout = gpu.types.GPUVertFormat()
    for name, values in columns.items():
        layout.attr_add(id=name, comp_type="F32", len=values.shape[1], fetch_mode="FLOAT")
    buffer = gpu.types.GPUVertBuf(layout, len(next(iter(columns.values()))))
    for name, values in columns.items():
        buffer.attr_fill(name, np.ascontiguousarray(values, np.float32))
    return buffer


class Shells:
    """Holds GPU data, so use it only where Blender has a GPU context. Only changed inputs upload."""

    def __init__(self, coat: Coat, uv_per_length: float) -> None:
        self._coat, self._uv_per_length = coat, uv_per_length
        vertices, uvs = coat.triangles[coat.furry].ravel(), coat.uvs[coat.furry].reshape(-1, 2)
        keys = vertices.astype(np.int64) << 32 | (uvs.clip(0, 1) * 65535).astype(np.int64) @ (65536, 1)
        _, first, corners = np.unique(keys, return_index=True, return_inverse=True)
        self._vertices, self._uvs = vertices[first], _vertex_buffer({"uv": uvs[first]})
        self._indices = gpu.types.GPUIndexBuf(type="TRIS", seq=corners.astype(np.int32).reshape(-1, 3))
        self._table = strand_table()
        self._textures: dict[str, tuple[np.ndarray, gpu.types.GPUTexture]] = {}
        self._pose: ShellPose | None = None
        self._batch: gpu.types.GPUBatch | None = None

    def _texture(self, name: str, image: np.ndarray) -> gpu.types.GPUTexture:
        if name not in self._textures or self._textures[name][0] is not image:
            data = gpu.types.Buffer("FLOAT", image.size, image.ravel())
            self._textures[name] = (
                image,
                gpu.types.GPUTexture(image.shape[1::-1], format="RGBA32F", data=data),
            )
        return self._textures[name][1]

    def _upload(self, pose: ShellPose) -> None:
        rows = (
            (pose.posed.points, self._coat.lengths),
            (pose.posed.normals, self._coat.densities),
            (pose.posed.combs, pose.phases),
            (pose.rest_tips, pose.wetness),
            (pose.tips,),
        )
        columns = (np.column_stack(row).take(self._vertices, axis=0) for row in rows)
        buffer = _vertex_buffer(dict(zip(POSED_INPUTS, columns, strict=True)))
        self._pose, self._batch = pose, gpu.types.GPUBatch(type="TRIS", buf=buffer, elem=self._indices)
        self._batch.vertbuf_add(self._uvs)

    def draw(
        self, view: ShellView, style: Style, pose: ShellPose, colours: np.ndarray, mask: np.ndarray | None
    ) -> None:
        """Blend the fur over the frame, with a depth test. Without a `mask` nothing clumps."""
        if pose is not self._pose:
            self._upload(pose)
        shader = shell_shader(style.curl_radius > 0, mask is not None)
        block = uniform_block(
            view,
            style,
            world_length=style.length * pose.posed.scale,
            uv_length=style.length * self._uv_per_length,
            cells=1 / (STRAND_SPACING * self._coat.size * self._uv_per_length),
            strand_radius=STRAND_RADIUS * style.thickness,
        )
        images = {"strand_table": self._table, "colour_map": colours, "mask_map": mask}
        textures = {name: self._texture(name, image) for name, image in images.items() if image is not None}
        shader.bind()
        shader.uniform_block("groom", block)
        for name, texture in textures.items():
            shader.uniform_sampler(name, texture)
        state = gpu.state
        blend, depth_test, depth_mask = state.blend_get(), state.depth_test_get(), state.depth_mask_get()
        state.blend_set("ALPHA")
        state.depth_test_set("LESS_EQUAL")
        state.depth_mask_set(False)
        present(self._batch).draw_instanced(shader, instance_count=style.layers)
        state.blend_set(blend)
        state.depth_test_set(depth_test)
        state.depth_mask_set(depth_mask)
