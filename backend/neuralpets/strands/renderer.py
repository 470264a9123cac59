"""Draws a strand pet: shadows and ambient light, visibility, shading, and the pixel filter."""

import math
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import partial

import numpy as np
import torch
from torch import Tensor

from neuralpets_core.animal import Pose, posed_vertices
from neuralpets_core.camera import Camera
from neuralpets_core.errors import PetError
from neuralpets_core.lighting import Lighting

from ..kernels.device import Kernels
from ..kernels.layout import TILE
from ..kernels.transfers import download
from ..rendering.detail import Detail
from ..rendering.renderer import Frame, PosedPet, Renderer
from .features import write_features
from .geometry import Placement
from .hiding import clear_parts, without_parts
from .illumination import Illumination, illuminate
from .model import StrandModel
from .pet import StrandPet
from .shading import shade_points
from .visibility import Region, Visibility, choose_sampling, find_regions

_LIGHT_THREAD = ThreadPoolExecutor(1, thread_name_prefix="neuralpets-light")
_MAX_SPREAD = 1e4  # of a posed skin, in units of its size at rest
_KEPT_MODELS = 3  # with hidden parts


@dataclass(frozen=True, eq=False)
class PosedStrands(PosedPet):
    placement: Placement
    hidden: np.ndarray | None  # None if all is shown


class StrandRenderer(Renderer):
    pet: StrandPet

    def __init__(self, pet: StrandPet, device: str | Kernels = "auto") -> None:
        super().__init__(pet, device)
        self.model = StrandModel(pet.skin, pet.appearance, self.kernels)
        self._lit: tuple[Placement, Lighting, Detail, Illumination] | None = None
        self._clear_parts = clear_parts(pet.skin, pet.appearance)
        self.take_training(pet)

    def take_training(self, pet: StrandPet) -> None:
        """Go on with another pet of the same animal and appearance, which is quicker than starting anew."""
        self.pet, self._weights = pet, pet.shader.kernel_weights().to(self.kernels.device)
        write_features(pet.features, self.model)
        self._partial_models: dict[bytes, StrandModel] = {}

    def pose(self, pose: Pose, hair_state: Tensor | None = None) -> PosedStrands:
        scale = self._signed_scale(pose)
        vertices, size = posed_vertices(self.pet.skeleton, self.pet.skin, pose), self.model.geometry.rest.size
        placement = Placement.of(vertices, size * abs(scale), math.copysign(1, scale))
        if not placement.spread < _MAX_SPREAD:
            raise PetError("This pose tears the skin apart. Check the rig's scales and constraints.")
        if pose.hidden is None:
            return PosedStrands(abs(scale), placement, None)
        if len(pose.hidden) != len(self._clear_parts):
            raise PetError(f"This pet has {len(self._clear_parts)} parts, and the pose {len(pose.hidden)}.")
        hides_any = (pose.hidden & ~self._clear_parts).any()
        return PosedStrands(abs(scale), placement, pose.hidden | self._clear_parts if hides_any else None)

    def _model_without(self, hidden: np.ndarray | None) -> StrandModel:
        """A model of its own, since hidden parts must not occlude or colour the others either."""
        if hidden is None:
            return self.model
        model = self._partial_models.pop(hidden.tobytes(), None)
        if model is None:
            appearance = without_parts(self.pet.skin, self.pet.appearance, hidden)
            model = StrandModel(self.pet.skin, appearance, self.kernels)
            write_features(self.pet.features, model)
        recent = [*self._partial_models.items(), (hidden.tobytes(), model)]
        self._partial_models = dict(recent[-_KEPT_MODELS:])
        return model

    def depth_precision(self, posed: PosedPet) -> float:
        return 0.003 * self.model.geometry.rest.size * posed.scale

    def illumination(
        self, placement: Placement, lighting: Lighting, detail: Detail, model: StrandModel | None = None
    ) -> Illumination:
        """Kept for further views of the same pose, such as the other eye."""
        if self._lit is None or self._lit[:3] != (placement, lighting, detail):
            self._lit = None
            self._lit = (
                placement,
                lighting,
                detail,
                illuminate(model or self.model, placement, lighting, detail),
            )
        return self._lit[3]

    def _draw(self, posed: PosedPet, camera: Camera, lighting: Lighting | None, detail: Detail) -> Frame:
        assert isinstance(posed, PosedStrands)
        if posed.hidden is not None and posed.hidden.all():
            return Frame.empty(camera)
        model, placement = self._model_without(posed.hidden), posed.placement
        sampling = choose_sampling(model, placement, camera, detail)
        rgba = np.zeros((camera.height, camera.width, 4), np.float32)
        depth, boxes = np.zeros(rgba.shape[:2], np.float32), []
        casting = detail.shadow_curves / detail.shadow_cell**2 / max(model.geometry.curve_count, 1)
        model.geometry.pose(placement, model.geometry.curves_within(max(sampling.fraction, casting)))
        self.on_stage("pose")
        for region in find_regions(model, placement, camera, sampling, self.filter_width):
            seen, lit = self._rasterise_and_light(
                partial(Visibility, model, placement, camera, sampling, region, self.filter_width),
                partial(self.illumination, placement, lighting or self.pet.lighting, detail, model),
            )
            colours = shade_points(model, placement, lit, seen.view, seen.marks(), self._weights)
            self.on_stage("shade")
            if box := _covered_box(seen.tiles, region, camera):
                boxes.append(box)
            self._resolve(seen, colours, lit.brightness, box or (0, 0, 0, 0), rgba, depth)
            self.on_stage("resolve")
        lefts, tops, rights, bottoms = zip(*boxes or [(0, 0, 0, 0)], strict=True)
        return Frame(rgba, depth, (min(lefts), min(tops), max(rights), max(bottoms)))

    def _rasterise_and_light(
        self, rasterise: Callable[[], Visibility], light: Callable[[], Illumination]
    ) -> tuple[Visibility, Illumination]:
        """On a processor both go on at once, so that no core waits while Python lays out the light."""
        if self.kernels.device.type != "cpu" or torch.get_num_threads() == 1:
            seen, lit = rasterise(), light()
        else:
            lighting = _LIGHT_THREAD.submit(light)
            try:
                seen = rasterise()
            finally:  # even on Ctrl-C, since it writes to the workspace
                lit = lighting.result()
        self.on_stage("raster and light")
        return seen, lit

    def _resolve(
        self,
        seen: Visibility,
        colours: Tensor,
        brightness: float,
        box: tuple[int, int, int, int],
        rgba: np.ndarray,
        depth: np.ndarray,
    ) -> None:
        if not colours.is_cuda:
            return seen.resolve(colours, brightness, (0, 0), torch.from_numpy(rgba), torch.from_numpy(depth))
        left, top, right, bottom = box  # only the animal's box comes back from a GPU, in one piece
        shape = bottom - top, right - left
        both = colours.new_zeros(5, *shape)
        seen.resolve(colours, brightness, (left, top), both[:4].view(*shape, 4), both[4])
        pixels = download(both)
        rgba[top:bottom, left:right], depth[top:bottom, left:right] = pixels[:4].reshape(*shape, 4), pixels[4]


def _covered_box(tiles: Tensor, region: Region, camera: Camera) -> tuple[int, int, int, int] | None:
    rows, columns = np.nonzero(download(tiles))
    if not len(rows):
        return None
    left, right = (region.left + TILE * int(x) for x in (columns.min(), columns.max() + 1))
    top, bottom = (region.top + TILE * int(y) for y in (rows.min(), rows.max() + 1))
    box = max(left, 0), max(top, region.first_row), min(right, camera.width), min(bottom, region.end_row)
    return box if box[0] < box[2] and box[1] < box[3] else None
