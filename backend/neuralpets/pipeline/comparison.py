"""One view of a pet beside Cycles' picture of its animal, with scores and times."""

import json
import os
import time
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

import numpy as np
from PIL import Image

from neuralpets_core.camera import Camera
from neuralpets_core.errors import PetError
from neuralpets_core.formats.archives import CORRUPTION_ERRORS
from neuralpets_core.formats.dataset_arrays import camera_from_json
from neuralpets_core.formats.files import require_writable
from neuralpets_core.progress import Progress, Report, ignore_progress
from neuralpets_core.protocol import blender_calls as calls

from ..blender.shot import Shot
from ..io.pet_file import load_pet
from ..rendering.accumulation import render_frame
from ..rendering.renderer import Frame, Renderer
from ..training import metrics

_MARGIN = 16  # pixels around the pet, for fur that only Cycles draws


class _ReferenceShot(Shot):
    def isolate_animal(self, pose: calls.BasisPose | None) -> calls.ReferenceInfo:
        return self._child.call(calls.isolate_animal, armature=self.armature, pose=pose)

    def set_camera(self, camera: Camera) -> None:
        self._child.call(calls.set_reference_camera, camera=camera)


def _basis_pose(record: dict[str, Any]) -> calls.BasisPose:
    bones = {name: np.array(basis, np.float64) for name, basis in dict(record["bones"]).items()}
    return calls.BasisPose(np.array(record["rig"], np.float64), bones)


def _read_view(path: Path) -> tuple[Camera, calls.BasisPose | None]:
    try:
        record = json.loads(path.read_bytes())
        return camera_from_json(record["camera"]), _basis_pose(record["pose"]) if record["pose"] else None
    except CORRUPTION_ERRORS as error:
        raise PetError(f"{path} is not a view from the add-on ({error}). Leave out --view.") from error


def _cropped_to_pet(camera: Camera, frame: Frame) -> Camera:
    """Cropping saves Cycles time, and keeps empty pixels from raising the scores."""
    covered = frame.rgba[..., 3] > 0.02
    if not covered.any():
        raise PetError("The pet is out of view. Turn the view to it, and compare again.")
    rows, columns = (np.flatnonzero(covered.any(axis=axis)).tolist() for axis in (1, 0))
    left, top = max(columns[0] - _MARGIN, 0), max(rows[0] - _MARGIN, 0)
    width, height = (
        min(columns[-1] + _MARGIN, camera.width) - left,
        min(rows[-1] + _MARGIN, camera.height) - top,
    )
    if min(width, height) < 8:
        raise PetError("The view is too small to score. Make it at least 8 pixels each way.")
    near = camera.near
    if camera.orthographic:  # a viewport's near plane is so far back that rays would lose precision
        near = max(near, float(frame.depth[covered].min()) - 2 * max(width, height) / camera.focal[0])
    centre = camera.centre[0] - left, camera.centre[1] - top
    return replace(camera, width=width, height=height, centre=centre, near=near)


def compare_view(
    pet: str | os.PathLike[str],
    scene: str | os.PathLike[str],
    output: Path,
    *,
    view: Path | None = None,
    samples: int | None = None,
    lighting: str = "scene",
    armature: str | None = None,
    allow_scripts: bool = False,
    blender: Path | None = None,
    device: str = "auto",
    report: Report = ignore_progress,
) -> dict[str, Any]:
    """Writes cycles.png and pet.png at the scene's current frame, through its camera or the one in `view`."""
    camera, pose = _read_view(view) if view else (None, None)
    require_writable(output)
    report(Progress("Reading the scene"))
    loaded = load_pet(pet)
    renderer, image_paths = Renderer(loaded, device), (output / "cycles.png", output / "pet.png")
    with _ReferenceShot.of(
        loaded,
        scene,
        lighting=lighting,
        blender=blender,
        armature=armature,
        allow_scripts=allow_scripts,
        report=report,
    ) as shot:
        renderer.filter_width = shot.filter_width
        info = shot.isolate_animal(pose)
        if camera:
            shot.set_camera(camera)
        shot_frame = replace(shot.read(info.frame), aperture=None, shutter=None)
        camera = camera or shot_frame.camera
        whole = render_frame(renderer, replace(shot_frame, camera=camera))
        camera = _cropped_to_pet(camera, whole)
        started = time.perf_counter()
        frame = render_frame(renderer, replace(shot_frame, camera=camera))
        pet_seconds = time.perf_counter() - started
        shot.save_png(info.frame, frame.rgba, image_paths[1])
        shot.set_camera(camera)
        report(Progress("Rendering with Cycles"))
        cycles_seconds = shot.render_cycles(info.frame, image_paths[0], samples)
    reference, rendered = (np.asarray(Image.open(path).convert("RGBA")) / 255 for path in image_paths)
    return asdict(metrics.compare([(reference, rendered)])) | {
        "cycles_picture": image_paths[0].absolute(),
        "pet_picture": image_paths[1].absolute(),
        "cycles_seconds": round(cycles_seconds, 3),
        "pet_seconds": round(pet_seconds, 4),
        "samples": samples or info.samples,
    }
