"""A scene to render a pet in: its cameras, poses and colour management, from a child Blender."""

import os
from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import asdict, astuple, dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from neuralpets_core.animal import Pose, Skeleton, SkinPart
from neuralpets_core.camera import Camera
from neuralpets_core.errors import PetError
from neuralpets_core.formats.dataset_arrays import camera_from_json, load_pose
from neuralpets_core.formats.files import require_writable, write_error
from neuralpets_core.progress import Report, ignore_progress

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
        """With a pet's `dynamics`, poses come with their past."""
        self._counts = len(skeleton.names), sum(part.vertex_count for part in skin_parts)
        with ExitStack() as stack:
            self._child = stack.enter_context(ChildBlender(blender, report))
            facts = self._child.call(
                "scene.shot:open_shot",
                path=Path(scene_path).absolute(),
                skeleton={name: np.asarray(value).tolist() for name, value in vars(skeleton).items()},
                parts=[astuple(part) for part in skin_parts],
                armature=armature,
                allow_scripts=allow_scripts,
                carriers=dynamics and asdict(dynamics.carriers),
            )
            self._closing = stack.pop_all()
        self.frames = range(*facts["frames"])
        self.fps: float = facts["fps"]
        self.armature: str = facts["armature"]

    @classmethod
    def of(cls, pet: "Pet", scene_path: str | os.PathLike[str], **options: Any) -> "Shot":
        """The scene with this pet's animal in it. `options` are the constructor's."""
        return cls(scene_path, pet.skeleton, pet.skin_parts, dynamics=pet.dynamics, **options)

    def __enter__(self) -> "Shot":
        return self

    def __exit__(self, *error: object) -> None:
        self._closing.close()

    def read(self, frame: int) -> ShotFrame:
        pose_file = self._child.scratch / "pose.npz"
        camera = self._child.call("scene.shot:read_frame", frame=int(frame), pose_file=pose_file)
        try:
            return ShotFrame(camera_from_json(camera), load_pose(pose_file, *self._counts))
        except ValueError as error:
            raise PetError(
                f"Frame {frame} cannot be drawn: {error}. Check its size, and that no scale is zero."
            ) from error

    def eyes(self) -> tuple[float, float]:
        """The camera's stereoscopy at the frame last read: the eyes' separation, and where they converge."""
        apart, convergence = self._child.call("scene.shot:read_eyes")
        return apart, convergence

    def save_png(self, frame: int, rgba: np.ndarray, path: str | os.PathLike[str]) -> None:
        """Write the PNG that Cycles would for `rgba`: (H, W, 4), linear, premultiplied, top row first."""
        rgba = np.asarray(rgba, np.float32)
        if rgba.ndim != 3 or rgba.shape[2] != 4 or min(rgba.shape) < 4:
            raise PetError(f"Cannot write {path}: Blender needs RGBA of at least 4 x 4, not {rgba.shape}.")
        pixel_file = self._child.scratch / "pixels.npy"
        try:
            np.save(pixel_file, rgba)
        except OSError as error:
            raise write_error(pixel_file, error) from error
        self._child.call(
            "scene.shot:save_png", frame=int(frame), pixel_file=pixel_file, path=Path(path).absolute()
        )

    def render_cycles(self, frame: int, path: str | os.PathLike[str], samples: int | None = None) -> float:
        """Render the scene over a transparent film into a .png or .exr. Returns the seconds Cycles took."""
        path = Path(path).absolute()
        if path.suffix.lower() not in (".png", ".exr"):
            raise PetError(f"Cannot write {path}: give a name that ends in .png or .exr.")
        require_writable(path.parent)
        return self._child.call("scene.shot:render_cycles", frame=int(frame), path=path, samples=samples)
