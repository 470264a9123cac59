"""Answers Draw messages, and caches the most recently used pets and poses."""

import time
from pathlib import Path
from typing import TypeVar

import numpy as np

from neuralpets_core.animal import Pose
from neuralpets_core.errors import PetError
from neuralpets_core.formats.dataset_arrays import pose_from
from neuralpets_core.lighting import Lighting
from neuralpets_core.protocol.lighting_updates import LightingReceiver
from neuralpets_core.protocol.messages import Draw, Drawn, file_stamp
from neuralpets_core.protocol.shared_memory import SharedMemory

from ..io.pet_file import load_pet
from ..kernels.device import Kernels
from ..rendering.renderer import Frame, PosedPet, Renderer

_MAX_PETS = 16
_MAX_POSES = 16
_PIXEL_STAGES = ("march", "raster and light", "shade", "resolve")
_Key = TypeVar("_Key")
_Value = TypeVar("_Value")


def _cache_put(cache: dict[_Key, _Value], key: _Key, value: _Value, capacity: int) -> _Value:
    """Evicts the oldest entry. Callers pop a key before they put it back, which makes this an LRU cache."""
    cache[key] = value
    if len(cache) > capacity:
        del cache[next(iter(cache))]
    return value


def covered_part(frame: Frame) -> tuple[np.ndarray, np.ndarray]:
    """The colour and depth inside the frame's box."""
    left, top, right, bottom = frame.box
    return frame.rgba[top:bottom, left:right], frame.depth[top:bottom, left:right]


def _mean_depth(rgba: np.ndarray, depth: np.ndarray) -> float:
    for stride in (8, 1):  # a sparse sample is enough, unless the pet covers only a few pixels
        alpha = rgba[::stride, ::stride, 3]
        if (total := float(alpha.sum())) > 0:
            return float((depth[::stride, ::stride] * alpha).sum()) / total
    return 0.0


def _pose(arrays: dict[str, np.ndarray]) -> Pose:
    try:
        return pose_from(arrays)
    except (ValueError, KeyError) as error:
        raise PetError(f"This pose cannot be drawn: {error}. Check the rig's transforms.") from error


class RenderServer:
    def __init__(self, memory: SharedMemory, kernels: Kernels) -> None:
        self._memory, self._kernels = memory, kernels
        self._pets: dict[str, tuple[object, Renderer]] = {}
        self._poses: dict[tuple[str, object, int], PosedPet] = {}
        self._lightings = LightingReceiver()
        self._stage_started_at = self._pixel_seconds = 0.0

    def draw(self, request: Draw) -> Drawn:
        stamp, renderer = self._renderer(request.pet)
        started = self._stage_started_at = time.perf_counter()
        self._pixel_seconds = 0.0
        key = request.pet, stamp, request.pose_id
        sent = self._memory.read(request.arrays)
        lighting = self._lighting(request, sent)
        posed = self._poses.pop(key, None) or renderer.pose(_pose(sent))
        _cache_put(self._poses, key, posed, _MAX_POSES)
        corners, mean_depths, arrays = [], [], {}
        frames = renderer.render_all(posed, request.cameras, request.antialias, lighting=lighting)
        for index, frame in enumerate(frames):
            arrays[f"rgba{index}"], arrays[f"depth{index}"] = part = covered_part(frame)
            corners.append(frame.box[:2])
            mean_depths.append(_mean_depth(*part))
        slots, voxel = self._memory.write(arrays), renderer.depth_precision(posed)
        return Drawn(corners, mean_depths, slots, voxel, time.perf_counter() - started, self._pixel_seconds)

    def _renderer(self, path: str) -> tuple[object, Renderer]:
        """Loaded again when the file changes, as a preview does while it trains."""
        stamp, cached = file_stamp(Path(path)), self._pets.pop(path, None)
        if cached is None or cached[0] != stamp:
            cached = stamp, Renderer(load_pet(path), self._kernels)
            cached[1].on_stage = self._on_stage_end
        return _cache_put(self._pets, path, cached, _MAX_PETS)

    def _lighting(self, request: Draw, arrays: dict[str, np.ndarray]) -> Lighting | None:
        try:
            return self._lightings.unpack(request, arrays)
        except (ValueError, KeyError) as error:
            raise PetError(f"This light cannot be drawn: {error}. Check the lamps and the world.") from error

    def _on_stage_end(self, stage: str) -> None:
        """It does not wait for a GPU: a frame waits by itself before its pixel stages, and at their end."""
        now = time.perf_counter()
        self._pixel_seconds += (now - self._stage_started_at) * (stage in _PIXEL_STAGES)
        self._stage_started_at = now
