"""A scene to render a pet in: its cameras, poses and colour management, from a child Blender."""

import os
from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from neuralpets_core.animal import Pose, Skeleton, SkinPart
from neuralpets_core.camera import Camera
from neuralpets_core.errors import PetError
from neuralpets_core.formats.dataset_arrays import checked_camera, checked_pose
from neuralpets_core.formats.files import require_writable
from neuralpets_core.progress import Report, ignore_progress
from neuralpets_core.protocol import blender_calls as calls

from .process import ChildBlender

if TYPE_CHECKING:  # a shot alone needs no torch
    from ..dynamics.record import Dynamics
    from ..rendering.pet import Pet


@dataclass(frozen=True, eq=False)
class ShotFrame:
    camera: Camera
    pose: Pose


class Shot:
    """Use it in a `with` block, from one thread at a time. The scene's file is never changed."""

    def __init__(
        self,
        scene_path: str | os.PathLike[str],
        skeleton: Skeleton,
        skin_parts: Sequence[SkinPart],
        blender: Path | None = None,
        armature: str | None = None,
        allow_scripts: bool = False,
        report: Report = ignore_progress,
        dynamics: "Dynamics | None" = None,
    ) -> None:
        """With a pet's `dynamics`, poses include the earlier bone motion that hair depends on."""
        self._skeleton, self._skin_parts = skeleton, tuple(skin_parts)
        with ExitStack() as stack:
            self._child = stack.enter_context(ChildBlender(blender, report))
            info = self._child.call(
                calls.open_shot,
                path=Path(scene_path).absolute(),
                skeleton=skeleton,
                parts=skin_parts,
                armature=armature,
                allow_scripts=allow_scripts,
                carriers=dynamics.carriers if dynamics else None,
            )
            self._closing = stack.pop_all()
        self.frames = info.frames
        self.fps = info.fps
        self.armature = info.armature

    @classmethod
    def of(cls, pet: "Pet", scene_path: str | os.PathLike[str], **options: Any) -> "Shot":
        """The scene with this pet's animal in it. `options` are the constructor's."""
        return cls(scene_path, pet.skeleton, pet.skin_parts, dynamics=pet.dynamics, **options)

    def __enter__(self) -> "Shot":
        return self

    def __exit__(self, *error: object) -> None:
        self._closing.close()

    def read(self, frame: int) -> ShotFrame:
        camera, pose = self._child.call(calls.read_frame, frame=int(frame))
        try:
            return ShotFrame(checked_camera(camera), checked_pose(pose, self._skeleton, self._skin_parts))
        except ValueError as error:
            raise PetError(
                f"Frame {frame} cannot be drawn: {error}. Check its size, and that no scale is zero."
            ) from error

    def eyes(self) -> tuple[float, float]:
        """The camera's stereoscopy at the frame last read: the eyes' separation, and where they converge."""
        stereo = self._child.call(calls.read_stereo)
        return stereo.interocular_distance, stereo.convergence_distance

    def save_png(self, frame: int, rgba: np.ndarray, path: str | os.PathLike[str]) -> None:
        """Write the PNG that Cycles would for `rgba`: (H, W, 4), linear, premultiplied, top row first."""
        rgba = np.asarray(rgba, np.float32)
        if rgba.ndim != 3 or rgba.shape[2] != 4 or min(rgba.shape) < 4:
            raise PetError(f"Cannot write {path}: Blender needs RGBA of at least 4 x 4, not {rgba.shape}.")
        self._child.call(calls.save_png, frame=int(frame), rgba=rgba, path=Path(path).absolute())

    def render_cycles(self, frame: int, path: str | os.PathLike[str], samples: int | None = None) -> float:
        """Render the scene over a transparent film into a .png or .exr. Returns the seconds Cycles took."""
        path = Path(path).absolute()
        if path.suffix.lower() not in (".png", ".exr"):
            raise PetError(f"Cannot write {path}: give a name that ends in .png or .exr.")
        require_writable(path.parent)
        return self._child.call(calls.render_cycles, frame=int(frame), path=path, samples=samples)
