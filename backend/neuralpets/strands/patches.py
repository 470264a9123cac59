"""Squares of Cycles images, each with all that the shader needs to draw it. Training needs no rasteriser."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import torch
from scipy import sparse
from torch import Tensor

from neuralpets_core.camera import Camera
from neuralpets_core.formats.dataset_folder import DEFAULT_FILTER_WIDTH
from neuralpets_core.lighting import Lighting

from ..kernels.layout import LIGHT_INPUTS, POINT_INPUTS, TILE
from ..kernels.transfers import upload
from ..rendering.detail import Detail
from . import columns
from .geometry import Placement
from .illumination import illuminate
from .model import StrandModel
from .shader import FEATURE_COUNT, FurShader, ShaderInputs, colour_terms
from .shading import list_shader_inputs
from .visibility import Region, Visibility, choose_sampling, find_regions

PATCH_SIZE = 32
_MIN_COVERAGE = 12  # pixels of a patch
_MIN_WEIGHT = 0.004  # of a point in a pixel; the others make up for what is left out
_FIXED_INPUTS = POINT_INPUTS - FEATURE_COUNT
_MATERIAL = [*range(columns.COUNT)]
_MATERIAL_COLUMNS = [
    *_MATERIAL[columns.COLOUR],
    *_MATERIAL[columns.FUR_NEARBY],
    *_MATERIAL[columns.SKIN_NEARBY],
    *_MATERIAL[columns.EMISSION],
    columns.METALLIC,
]


@dataclass(frozen=True, eq=False)
class Patch:
    """N shading points, M pairs of a point and a light, P pixels, and G lightings of the same view.

    Only the first lighting has lamps. Each is scaled to a brightness of about 1. All tensors are on the CPU.
    """

    points: Tensor  # (N,) their indices in the model
    inputs: Tensor  # (_FIXED_INPUTS, N)
    material: Tensor  # (_MATERIAL_COLUMNS, N)
    ambient: Tensor  # (G, 4, 3, N)
    light_points: Tensor  # (M,)
    lights: Tensor  # (LIGHT_INPUTS + 8, M)
    # The pixel filter as a sparse matrix, whose rows add up to 1.
    row_lengths: Tensor  # (P,)
    row_points: Tensor
    row_weights: Tensor
    colours: Tensor  # (P, G, 3) premultiplied, from Cycles
    alpha: Tensor  # (P,) from Cycles
    exposure: Tensor  # (N,) by which the first lighting was scaled

    @property
    def nbytes(self) -> int:
        return sum(tensor.nbytes for tensor in vars(self).values())


def _filter_matrix(seen: Visibility, camera: Camera, point_count: int) -> tuple[sparse.csr_array, np.ndarray]:
    """Pixels by shading points, and the (pixels, 2) place of each pixel in the image."""
    region: Region = seen.region
    points, weights = (table.flatten(2).cpu().numpy() for table in seen.listed())
    used = weights > 0
    starts = np.append(0, used.sum(axis=2).cumsum())
    subpixels = sparse.csr_array((weights[used], points[used], starts), (len(starts) - 1, point_count))
    ys = np.arange(region.first_row, region.end_row)
    xs = np.arange(max(region.left + 2, 0), min(region.left + region.tiles_across * TILE - 2, camera.width))

    def along(pixels: np.ndarray, count: int) -> sparse.csr_array:
        taps = 2 * pixels[:, None] + np.arange(len(seen.taps)) + 1 - len(seen.taps) // 2
        rows = np.arange(len(pixels) + 1) * len(seen.taps)
        values = np.tile(seen.taps, len(pixels))
        return sparse.csr_array((values, taps.clip(0, count - 1).ravel(), rows), (len(pixels), count))

    pixel_filter = sparse.kron(
        along(ys - region.top, used.shape[0]), along(xs - region.left, used.shape[1]), "csr"
    )
    return pixel_filter @ subpixels, np.stack(np.meshgrid(ys, xs, indexing="ij"), axis=2).reshape(-1, 2)


def make_patches(
    model: StrandModel,
    placement: Placement,
    camera: Camera,
    lightings: Sequence[Lighting],
    colours: np.ndarray,
    alpha: np.ndarray,
    detail: Detail,
    filter_width: float = DEFAULT_FILTER_WIDTH,
    min_weight: float = _MIN_WEIGHT,
) -> list[Patch]:
    """`colours` (H, W, G, 3) and `alpha` (H, W) are what Cycles renders in each of the lightings."""
    sampling, patches = choose_sampling(model, placement, camera, detail), []
    for region in find_regions(model, placement, camera, sampling, filter_width):
        seen = Visibility(model, placement, camera, sampling, region, filter_width)
        matrix, pixels = _filter_matrix(seen, camera, model.geometry.point_count)
        matrix.data[matrix.data < min_weight] = 0
        matrix.eliminate_zeros()
        shared = np.flatnonzero((matrix.sum(axis=1) > 0.05) & (alpha[tuple(pixels.T)] > 0))
        points = np.flatnonzero(np.bincount(matrix.indices, minlength=1))
        if not len(shared):
            continue
        whole, exposures = _shader_inputs(model, placement, lightings, detail, seen.view, points)
        matrix = matrix[:, points]
        squares = pixels[shared] // PATCH_SIZE @ (1 << 16, 1)
        for square in np.unique(squares):
            if len(rows := shared[squares == square]) >= _MIN_COVERAGE:
                at = tuple(pixels[rows].T)
                patches.append(_cut(whole, matrix[rows], colours[at] * exposures[:, None], alpha[at]))
    return patches


def _shader_inputs(
    model: StrandModel,
    placement: Placement,
    lightings: Sequence[Lighting],
    detail: Detail,
    view: Tensor,
    points: np.ndarray,
) -> tuple[dict[str, np.ndarray], np.ndarray]:
    """Arrays with a row for each point, and the exposure of each lighting."""
    listed, ambient, exposures = torch.from_numpy(points).to(view.device), [], []
    for lighting in lightings:
        lit = illuminate(model, placement, lighting, detail)
        of_points, of_lights = (t.cpu() for t in list_shader_inputs(model, placement, lit, view, listed))
        exposures.append(1 / lit.brightness)
        ambient.append(of_points[:, POINT_INPUTS:] * exposures[-1])
        if len(ambient) == 1:
            of_lights[..., LIGHT_INPUTS + 4 : LIGHT_INPUTS + 7] *= exposures[0]
            lights = of_lights.clamp(max=6e4)
    tables = {
        "inputs": of_points[:, :_FIXED_INPUTS],
        "material": model.points[listed][:, _MATERIAL_COLUMNS].cpu(),
        "ambient": torch.cat(ambient, dim=1).clamp(-6e4, 6e4),
        "lights": lights,
    }
    arrays = {name: table.half().numpy() for name, table in tables.items()}
    return arrays | {"points": points, "exposure": np.array(exposures[:1], np.float32)}, np.array(exposures)


def _cut(
    whole: dict[str, np.ndarray], matrix: sparse.csr_array, colours: np.ndarray, alpha: np.ndarray
) -> Patch:
    used, row_points = np.unique(matrix.indices, return_inverse=True)
    lengths, lights = np.diff(matrix.indptr), whole["lights"][used]
    reached = lights[..., LIGHT_INPUTS + 4 : LIGHT_INPUTS + 7].any(axis=2)
    arrays = (
        whole["points"][used].astype(np.int32),
        whole["inputs"][used].T,
        whole["material"][used].T,
        whole["ambient"][used].T.reshape(-1, 4, 3, len(used)),
        np.nonzero(reached)[0].astype(np.int32),
        lights[reached].T,
        lengths.astype(np.int32),
        row_points.astype(np.int16 if len(used) < 1 << 15 else np.int32),
        (matrix.data / matrix.sum(axis=1).repeat(lengths)).astype(np.float16),
        colours.astype(np.float32),
        alpha.astype(np.float32),
        whole["exposure"].repeat(len(used)),
    )
    return Patch(*(torch.from_numpy(np.ascontiguousarray(array)) for array in arrays))


def join_patches(patches: Sequence[Patch], device: torch.device) -> Patch:
    """One batch, in float32 on the device."""
    firsts = np.cumsum([0, *(len(patch.points) for patch in patches[:-1])]).tolist()
    shifted = [
        replace(patch, light_points=patch.light_points + first, row_points=patch.row_points.int() + first)
        for patch, first in zip(patches, firsts, strict=True)
    ]
    joined = {}
    for name in vars(patches[0]):
        tensor = torch.cat([getattr(patch, name) for patch in shifted], dim=0 if name == "colours" else -1)
        tensor = upload(tensor, device)
        joined[name] = tensor.float() if tensor.is_floating_point() else tensor
    return Patch(**joined)


class _FilterPixels(torch.autograd.Function):
    """(C, N) to (P, C). Autograd's own gradient of `embedding_bag` sorts its indices, which is slow."""

    @staticmethod
    def forward(context: Any, colours: Tensor, batch: Patch) -> Tensor:
        context.batch, starts = batch, (batch.row_lengths.cumsum(0) - batch.row_lengths).int()
        return torch.nn.functional.embedding_bag(
            batch.row_points, colours.T.contiguous(), starts, mode="sum", per_sample_weights=batch.row_weights
        )

    @staticmethod
    def backward(context: Any, gradient: Tensor) -> tuple[Tensor, None]:
        batch = context.batch
        rows = torch.repeat_interleave(batch.row_lengths, output_size=len(batch.row_points))
        sums = gradient.new_zeros(gradient.shape[1], len(batch.points))
        for channel, column in zip(sums, gradient.T.contiguous(), strict=True):
            channel.index_add_(0, batch.row_points, column.index_select(0, rows).mul_(batch.row_weights))
        return sums, None


def draw_patches(shader: FurShader, batch: Patch, features: Tensor | None = None) -> Tensor:
    """(P, G, 3) straight colours. `features` is (channels, N), from the neural volume."""
    own, fur, skin, emission, metallic = batch.material.split(3)
    light, gates, irradiance, highlight = batch.lights.split([LIGHT_INPUTS, 4, 3, 1])
    learned = batch.inputs.new_zeros(FEATURE_COUNT, len(batch.points)) if features is None else features
    inputs = ShaderInputs(
        torch.cat([batch.inputs, learned[:FEATURE_COUNT]]),
        colour_terms(own, fur, skin),
        metallic[0],
        batch.light_points,
        light,
        gates,
        irradiance,
        highlight[0],
    )
    response, mix = shader.ambient_response(inputs)
    colours = [response * shader.ambient_radiance(ambient, mix) for ambient in batch.ambient]
    colours[0] = colours[0] + shader.direct(inputs)
    if features is not None:
        gain = features[FEATURE_COUNT:].exp()
        colours = [colour * gain for colour in colours]
    colours[0] = colours[0] + emission * batch.exposure
    return _FilterPixels.apply(torch.cat(colours), batch).view(len(batch.alpha), -1, 3)


def colour_loss(straight: Tensor, batch: Patch) -> Tensor:
    """Squared error, weighed as a display shows it.

    The weight comes from the prediction, so the noise in Cycles' images averages out (Lehtinen et al. 2018).
    Cycles' own alpha covers the prediction, which takes the noise of coverage out of the error.
    """
    level = straight.detach()
    weights = (level + 0.15 * level.sum(dim=1, keepdim=True) + 0.01) ** -1.2
    return (weights * (straight * batch.alpha[:, None, None] - batch.colours).square()).mean()
