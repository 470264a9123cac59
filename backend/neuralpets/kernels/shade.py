"""Wrapper of the fast shader's kernels. Their twin is `shaders.FastShader`, which is what trains."""

from dataclasses import dataclass

from torch import Tensor

from .device import Kernels
from .layout import CODE
from .march import Layout
from .source import Argument


@dataclass(frozen=True, eq=False)
class FastWeights:
    first_layer: Tensor  # (24 + 1, HIDDEN) with the bias last
    second_layer: Tensor  # (HIDDEN + 1, CODE)
    taps: Tensor  # (9 * 4, CODE)


def shade(
    kernels: Kernels,
    layout: Layout,
    gathered: Tensor,
    weights: FastWeights,
    brightness: float,
    origin: tuple[int, int],
    rgba: Tensor,
    depth: Tensor,
) -> None:
    """Writes the covered pixels of `rgba` (H, W, 4) and `depth` (H, W), a part of the image from `origin`."""
    view, encoded = layout.view, gathered.new_empty(len(gathered), CODE)
    shared: dict[str, Argument] = {
        "tiles": layout.tiles,
        "gathered": gathered,
        "encoded": encoded,
        "tiles_across": view.tiles_across,
    }
    kernels.launch(
        "encode_pixels",
        len(gathered),
        view=view.packed,
        first_layer=weights.first_layer,
        second_layer=weights.second_layer,
        **shared,
    )
    kernels.launch(
        "shade_pixels",
        len(gathered),
        slots=layout.slots,
        taps=weights.taps,
        width=view.camera.width,
        height=view.camera.height,
        brightness=brightness,
        left=origin[0],
        top=origin[1],
        stride=depth.shape[1],
        rgba=rgba,
        depth=depth,
        **shared,
    )
