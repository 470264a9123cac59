"""Wrapper of the fast shader's kernels. Their twin is `shaders.FastShader`, which is what trains."""

from dataclasses import dataclass

from torch import Tensor

from .device import Kernels
from .layout import LATENT_CHANNELS
from .march import TileBins
from .source import Argument


@dataclass(frozen=True, eq=False)
class FastShaderWeights:
    first_layer: Tensor  # (channels.SHADER_INPUT_COUNT + 1, HIDDEN_CHANNELS) with the bias last
    second_layer: Tensor  # (HIDDEN_CHANNELS + 1, LATENT_CHANNELS)
    taps: Tensor  # (9 * 4, LATENT_CHANNELS)


def shade(
    kernels: Kernels,
    bins: TileBins,
    gathered: Tensor,
    weights: FastShaderWeights,
    brightness: float,
    origin: tuple[int, int],
    rgba: Tensor,
    depth: Tensor,
) -> None:
    """Writes the covered pixels of `rgba` (H, W, 4) and `depth` (H, W), a part of the image from `origin`."""
    view, encoded = bins.view, gathered.new_empty(len(gathered), LATENT_CHANNELS)
    shared: dict[str, Argument] = {
        "tiles": bins.tiles,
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
        slots=bins.slots,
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
