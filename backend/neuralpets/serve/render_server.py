"""Answers Draw messages, keeping the pets and poses that were asked for lately."""

import time
from pathlib import Path
from typing import TypeVar

import numpy as np

from neuralpets_core.animal import Pose
from neuralpets_core.errors import PetError
from neuralpets_core.formats.dataset_arrays import pose_from
from neuralpets_core.protocol.messages import Draw, Drawn, file_stamp
from neuralpets_core.protocol.shared_memory import SharedMemory

from ..io.pet_file import load_pet
from ..kernels.device import Kernels
from ..rendering.renderer import Frame, PosedPet, Renderer

_MAX_PETS = 16
_MAX_POSES = 16
_PIXEL_STAGES = ("march", "shade")
_Key = TypeVar("_Key")
_Value = TypeVar("_Value")


def _remember(recent: dict[_Key, _Value], key: _Key, value: _Value, most: int) -> _Value:
    recent[key] = value
    if len(recent) > most:
        del recent[next(iter(recent))]
    return value


def covered_part(frame: Frame) -> tuple[np.ndarray, np.ndarray]:
    """The colour and depth inside the frame's box."""
    left, top, right, bottom = frame.box
    return frame.rgba[top:bottom, left:right], frame.depth[top:bottom, left:right]


def _mean_depth(rgba: np.ndarray, depth: np.ndarray) -> float:
    for step in (8, 1):  # a sparse look is enough, unless the pet is a speck
        alpha = rgba[::step, ::step, 3]
        if (total := float(alpha.sum())) > 0:
            return float((depth[::step, ::step] * alpha).sum()) / total
    return 0.0


class Easel:
    def __init__(self, memory: SharedMemory, kernels: Kernels) -> None:
        self._memory, self._kernels = memory, kernels
        self._pets: dict[str, tuple[object, Renderer]] = {}
        self._poses: dict[tuple[str, object, int], PosedPet] = {}
        self._stage_began = self._pixel_seconds = 0.0

    def draw(self, request: Draw) -> Drawn:
        stamp, renderer = self._renderer(request.pet)
        started = self._stage_began = time.perf_counter()
        self._pixel_seconds = 0.0
        key = request.pet, stamp, request.pose_id
        posed = self._poses.pop(key, None) or renderer.pose(self._pose(request))
        _remember(self._poses, key, posed, _MAX_POSES)
        corners, middles, arrays = [], [], {}
        for index, frame in enumerate(renderer.render_all(posed, request.cameras, request.antialias)):
            arrays[f"rgba{index}"], arrays[f"depth{index}"] = part = covered_part(frame)
            corners.append(frame.box[:2])
            middles.append(_mean_depth(*part))
        slots, voxel = self._memory.write(arrays), renderer.volume.voxel * posed.scale
        return Drawn(corners, middles, slots, voxel, time.perf_counter() - started, self._pixel_seconds)

    def _renderer(self, path: str) -> tuple[object, Renderer]:
        """Loaded again when the file changes, as a preview does while it trains."""
        stamp, known = file_stamp(Path(path)), self._pets.pop(path, None)
        if known is None or known[0] != stamp:
            known = stamp, Renderer(load_pet(path), self._kernels)
            known[1].on_stage = self._stage_ended
        return _remember(self._pets, path, known, _MAX_PETS)

    def _pose(self, request: Draw) -> Pose:
        arrays = self._memory.read(request.arrays)
        try:
            return pose_from(arrays)
        except (ValueError, KeyError) as error:
            raise PetError(f"This pose cannot be drawn: {error}. Check the rig's transforms.") from error

    def _stage_ended(self, stage: str) -> None:
        self._kernels.synchronize()
        now = time.perf_counter()
        self._pixel_seconds += (now - self._stage_began) * (stage in _PIXEL_STAGES)
        self._stage_began = now
