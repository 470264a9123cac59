"""Rasterises a posed pet into samples, and turns their colours into pixels. See raster.h and resolve.h."""

import math
from dataclasses import dataclass
from functools import cache

import numpy as np
import torch
from torch import Tensor

from neuralpets_core.camera import Camera

from ..kernels.layout import TILE
from ..kernels.source import Argument
from ..rendering.detail import Detail
from .geometry import Placement
from .model import StrandModel

_VIEW = np.dtype(
    [
        ("rows", "f4", (4, 4)),
        ("samples", "f4", (2, 8)),
        ("eye", "f4", 4),
        ("cell", "f4", 2),
        ("radius_scale", "f4"),
        ("max_nearness", "f4"),
        ("cells", "i4", 2),
        ("shifts", "i4", 2),
        ("tiles_across", "i4"),
        ("margin", "i4"),
        ("spacing", "f4"),
        ("inverse_spacing", "f4"),
        ("point_step", "i4"),
        ("back_sign", "f4"),
        ("first_cell", "i4", 2),
    ]
)
_SHIFTS = {16: (1, 0), 8: (1, 1), 4: (2, 1)}  # by the samples in a pixel
_LATTICE = (np.array([range(8), (0, 3, 6, 1, 4, 7, 2, 5)]) + 0.5) / 8  # where a cell's samples are
_NET = (np.array([range(8), (0, 4, 6, 2, 7, 3, 1, 5)]) + 0.5) / 8  # less even, but even in every subpixel
_BLOCKS = 4  # along a tile's edge
_MAX_CELLS = 1 << 22  # drawn at once; a larger picture is drawn in strips


@dataclass(frozen=True)
class Sampling:
    fraction: float  # of the curves that is drawn
    samples: int  # in a pixel
    point_step: int  # 2 to shade every second point of a curve


@dataclass(frozen=True)
class Region:
    """A part of the image, in whole tiles, of which the rows from `first_row` up to `end_row` are kept."""

    left: int
    top: int
    tiles_across: int
    tiles_down: int
    first_row: int
    end_row: int


@cache
def filter_taps(width: float) -> np.ndarray:
    """Cycles' Blackman-Harris window, as weights of the subpixels along one axis."""
    # Cycles' window spans twice its stated width. Averaging into subpixels has blurred a little already.
    span = 2 * math.sqrt(max(width**2 - 0.1, 0.2))
    margin = max(math.ceil(0.8 * span - 1.5), 1)
    phase = 2 * np.pi * np.clip((np.arange(2 + 2 * margin) - margin - 0.5) / 2 / span, -0.5, 0.5)
    taps = sum(a * np.cos(k * phase) for k, a in enumerate((0.35875, 0.48829, 0.14128, 0.01168)))
    return (taps / np.sum(taps)).astype(np.float32)


def _bands() -> int:
    """Into which the processor's threads divide the image. A curve that crosses two is set up twice."""
    return 5 * torch.get_num_threads()


def _in_camera(placement: Placement, camera: Camera) -> tuple[np.ndarray, np.ndarray]:
    """The camera's axes as rows, and the animal's centre along them in units of its size."""
    axes = camera.world_from_camera[:3, :3].T
    return axes, axes @ (placement.centre - camera.position) / placement.size


def choose_sampling(model: StrandModel, placement: Placement, camera: Camera, detail: Detail) -> Sampling:
    axes, centre = _in_camera(placement, camera)
    nearest = float((placement.vertices[model.proxy.faces[:, 0]] @ axes[2]).min())
    depth = 1 / placement.size if camera.orthographic else max(centre[2] + nearest / 2, 0.05)
    pixels_per_unit = max(camera.focal) / depth
    covered, width = 0.3 * model.area * pixels_per_unit**2, model.fur_width * pixels_per_unit
    widest = np.clip(0.1 * model.fur_length * pixels_per_unit, 0.3, 1.2)
    by_count = detail.strands_per_pixel * covered / max(model.geometry.strand_count, 1)
    fraction = float(np.clip(max(by_count, width / widest), 2**-8, 1))
    covered, samples = min(covered, camera.width * camera.height), detail.samples
    width = width / fraction if width else math.inf
    while samples > 4 and samples * covered > detail.sample_budget and width * samples > 0.4 * detail.samples:
        samples //= 2
    return Sampling(fraction, samples, detail.point_step)


def find_regions(
    model: StrandModel, placement: Placement, camera: Camera, sampling: Sampling, filter_width: float
) -> list[Region]:
    """Strips that together hold all that can be seen of the pet."""
    axes, centre = _in_camera(placement, camera)
    rows = np.ascontiguousarray(placement.vertices.T)
    # Not `@`, after which BLAS's threads would spin on the cores that the kernels need.
    local = np.einsum("ak,kv->av", axes.astype(np.float32), rows) + centre[:, None].astype(np.float32)
    reach = model.fur_reach * 1.01 + model.max_radius / sampling.fraction
    size, pad = np.array([camera.width, camera.height]), len(filter_taps(filter_width)) // 4 + 1
    low, high = np.zeros(2), size.astype(np.float64)
    if local[2].max() + reach < camera.near / placement.size:
        return []
    if camera.orthographic or local[2].min() > 1.01 * reach:
        depths = [1 / placement.size] if camera.orthographic else [local[2] - reach, local[2] + reach]
        low = np.min([((local[:2] - reach) / depth).min(axis=1) for depth in depths], axis=0)
        high = np.max([((local[:2] + reach) / depth).max(axis=1) for depth in depths], axis=0)
        low, high = (each * camera.focal + camera.centre for each in (low, high))
    (left, top), (right, bottom) = (
        np.clip(v, 0, size).astype(int).tolist() for v in (low - pad, high + pad + 1)
    )
    if left >= right:
        return []
    # Strips start on the image's own grid of tiles, so a pixel has the same samples wherever the pet is.
    left = (left - pad) // 4 * 4
    across = -(-(right + pad - left) // TILE)
    step = max(_MAX_CELLS * 8 // sampling.samples // (across * TILE), 4 * TILE)
    strips = ((row, min(row + step, bottom), (row - pad) // 4 * 4) for row in range(top, bottom, step))
    return [Region(left, up, across, -(-(end + pad - up) // TILE), first, end) for first, end, up in strips]


class Visibility:
    """What each sample of one region sees. It lies in the workspace, and `resolve` or `listed` uses it up."""

    def __init__(
        self,
        model: StrandModel,
        placement: Placement,
        camera: Camera,
        sampling: Sampling,
        region: Region,
        filter_width: float,
    ) -> None:
        self._model, self._placement, self._camera, self.region = model, placement, camera, region
        self.taps, self._shifts = filter_taps(filter_width), _SHIFTS[sampling.samples]
        self._tile_count = region.tiles_across * region.tiles_down
        self._cell_count = self._tile_count * TILE * TILE * sampling.samples // 8
        self.record = self._pack_view(sampling)
        workspace, geometry = model.workspace, model.geometry
        self.view = workspace.upload(self.record)
        self.tiles = workspace.zeros("tiles", region.tiles_down, region.tiles_across, dtype=torch.int32)
        self._samples = workspace.borrow_empty("samples", self._cell_count * 8)
        self._projected = workspace.buffer("projected", geometry.triangle_count, 20, dtype=torch.int32)
        self._blocks = workspace.buffer("blocks", self._tile_count * _BLOCKS**2)
        self._fringe = workspace.buffer("fringe", self._cell_count, 8)
        curves = geometry.curves_within(sampling.fraction)
        geometry.pose(placement, curves)
        self._draw_skin()
        self._draw_curves(curves, sampling.fraction)

    def _pack_view(self, sampling: Sampling) -> np.ndarray:
        camera, size, region = self._camera, self._placement.size, self.region
        axes, centre = _in_camera(self._placement, camera)
        x, y, z = np.column_stack([axes, centre])
        w = np.array([0, 0, 0, 1 / size]) if camera.orthographic else z
        scale = np.abs(camera.focal[1] / np.array(camera.focal))  # square units in a pixel, along x and y
        shift = (np.array(camera.centre) - (region.left, region.top)) * scale
        rows = np.array([camera.focal[1] * x + shift[0] * w, camera.focal[1] * y + shift[1] * w, w])
        unit = 1 / max(abs(w[3]), 1e-3)  # keeps w near 1
        radius = self._placement.spread * math.sqrt(3) + self._model.fur_reach + 0.1
        self._far = (centre[2] + radius) * size
        subpixels = 1 << np.array(self._shifts)
        pattern = _NET if self._shifts[1] else _LATTICE
        places = (pattern.T * subpixels).astype(int)
        view: np.ndarray = np.zeros((), _VIEW)
        view["rows"] = np.vstack([rows * unit, [*-axes[2], radius]])
        view["cell"] = cell = subpixels * scale / 2
        view["samples"] = pattern[:, np.lexsort(places.T)] * cell[:, None]
        view["spacing"] = math.sqrt(cell.prod() / 8)
        view["inverse_spacing"] = 1 / view["spacing"]
        view["eye"] = (*-axes[2], 0) if camera.orthographic else (*(-centre @ axes), 1)
        view["radius_scale"] = abs(camera.focal[1]) * unit
        near = camera.near if camera.orthographic else max(camera.near, 1e-3 * size)
        view["max_nearness"] = min((self._far - near) / size, 1e30)
        view["cells"] = np.array([region.tiles_across, region.tiles_down]) * 2 * TILE // subpixels
        view["first_cell"] = np.array([region.left, region.top]) * 2 // subpixels
        view["shifts"], view["tiles_across"] = self._shifts, region.tiles_across
        view["point_step"], mirroring = sampling.point_step, np.linalg.det(axes) * self._placement.handedness
        if view["max_nearness"] > 2 * radius:  # else the camera may look into the animal
            view["back_sign"] = np.sign(mirroring)
        view["margin"] = len(self.taps) // 2 - 1
        return view

    def _launch(self, name: str, count: int, **arguments: Argument) -> None:
        self._model.workspace.kernels.launch(name, count, view=self.view, **arguments)

    def _draw_skin(self) -> None:
        geometry = self._model.geometry
        count, shared = (
            geometry.triangle_count,
            {"triangles": geometry.triangles, "projected": self._projected},
        )
        self._launch("project_triangles", count, vertices=geometry.vertices, tiles=self.tiles, **shared)
        self._launch(
            "raster_triangles",
            count,
            textures=geometry.textures,
            texels=geometry.texels,
            bands=_bands(),
            samples=self._samples,
            **shared,
        )

    def _draw_curves(self, count: int, fraction: float) -> None:
        workspace, geometry = self._model.workspace, self._model.geometry
        blocks = self._blocks
        self._launch("reduce_blocks", len(blocks), tiles=self.tiles, samples=self._samples, blocks=blocks)
        shared = {"posed": geometry.posed, "spans": workspace.buffer("spans", count, 4, dtype=torch.int32)}
        self._launch(
            "cull_curves",
            count,
            blocks=blocks,
            fraction=fraction,
            tiles=self.tiles,
            **shared,
        )
        targets = {"samples": self._samples, "fringe": self._fringe}
        self._launch("start_fringe", self._cell_count, tiles=self.tiles, blocks=blocks, **targets)
        self._launch("raster_curves", count, bands=_bands(), **targets, **shared)

    def _visit_cells(self, name: str, **arguments: Argument) -> None:
        geometry = self._model.geometry
        self._launch(
            name,
            self._cell_count,
            tiles=self.tiles,
            samples=self._samples,
            projected=self._projected,
            triangles=geometry.triangles,
            node_points=geometry.node_points,
            first_skin_point=4 * geometry.curve_count,
            **arguments,
        )

    def marks(self) -> Tensor:
        """(points,): not zero for each shading point that a sample needs."""
        marks = self._model.workspace.zeros("marks", self._model.geometry.point_count, dtype=torch.float16)
        self._visit_cells("mark_points", marks=marks)
        return marks

    def listed(self) -> tuple[Tensor, Tensor]:
        """(rows, columns, samples, 3) by subpixel: the shading points of each sample, and their weights."""
        points = self.view.new_zeros(self._cell_count, 8, 3)
        weights = torch.zeros_like(points, dtype=torch.float32)
        self._visit_cells("list_samples", points=points, weights=weights)
        self._samples.zero_()
        self._model.workspace.give_back("samples")
        (columns, rows), (across, down) = self.record["cells"].tolist(), (1 << s for s in self._shifts)

        def by_subpixel(table: Tensor) -> Tensor:
            cells = table.view(rows, columns, down, across, -1, 3)
            return cells.transpose(1, 2).reshape(rows * down, columns * across, -1, 3)

        return by_subpixel(points), by_subpixel(weights) * (across * down / 8)

    def resolve(
        self, colours: Tensor, brightness: float, corner: tuple[int, int], rgba: Tensor, depth: Tensor
    ) -> None:
        """Writes the covered pixels of `rgba` and `depth`, which hold the image from `corner` on."""
        workspace, geometry, region = self._model.workspace, self._model.geometry, self.region
        subpixels = workspace.buffer("subpixels", self._tile_count * 4 * TILE * TILE, 8, dtype=torch.float16)
        self._visit_cells(
            "resolve_samples",
            textures=geometry.textures,
            texels=geometry.texels,
            blocks=self._blocks,
            fringe=self._fringe,
            colours=colours,
            subpixels=subpixels,
        )
        workspace.give_back("samples")
        self._launch(
            "filter_pixels",
            self._tile_count * TILE * TILE,
            tiles=self.tiles,
            subpixels=subpixels,
            taps=workspace.upload(self.taps),
            left=region.left - corner[0],
            top=region.top - corner[1],
            first_row=region.first_row - corner[1],
            width=depth.shape[1],
            height=region.end_row - corner[1],
            brightness=brightness,
            far=self._far,
            size=self._placement.size,
            rgba=rgba,
            depth=depth,
        )
