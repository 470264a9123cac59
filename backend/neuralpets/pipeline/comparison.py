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
from neuralpets_core.formats.dataset_arrays import camera_from_json, camera_to_json
from neuralpets_core.formats.files import require_writable
from neuralpets_core.progress import Progress, Report, ignore_progress

from ..blender.shot import Shot
from ..io.pet_file import load_pet
from ..rendering.renderer import Frame, Renderer
from ..training import metrics as scores

_MARGIN = 16  # pixels around the pet, for fur that it lacks


class _Reference(Shot):
    def __enter__(self) -> "_Reference":
        return self

    def isolate(self, pose: dict[str, Any] | None) -> dict[str, int]:
        return self._child.call("final.reference:isolate", armature=self.armature, pose=pose)

    def look_through(self, camera: Camera) -> None:
        self._child.call("final.reference:look_through", camera=camera_to_json(camera))


def _read_view(path: Path) -> tuple[Camera, dict[str, Any]]:
    try:
        record = json.loads(path.read_bytes())
        return camera_from_json(record["camera"]), record["pose"]
    except CORRUPTION_ERRORS as error:
        raise PetError(f"{path} is not a view from the add-on ({error}). Leave out --view.") from error


def _around_pet(camera: Camera, frame: Frame) -> Camera:
    """Cycles spends no time on the rest, and empty pixels do not flatter the scores."""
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
    if camera.orthographic:  # from a viewport's near plane, far behind, rays would lose their precision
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
    renderer, pictures = Renderer(loaded, device), (output / "cycles.png", output / "pet.png")
    with _Reference(
        scene, loaded.skeleton, loaded.skin_parts, blender, armature, allow_scripts, report
    ) as shot:
        facts = shot.isolate(pose)
        if camera:
            shot.look_through(camera)
        wanted = shot.read(facts["frame"])
        camera = camera or wanted.camera
        camera = _around_pet(camera, renderer.render(renderer.pose(wanted.pose), camera))
        started = time.perf_counter()
        frame = renderer.render(renderer.pose(wanted.pose), camera)
        pet_seconds = time.perf_counter() - started
        shot.save_png(facts["frame"], frame.rgba, pictures[1])
        shot.look_through(camera)
        report(Progress("Rendering with Cycles"))
        cycles_seconds = shot.render_cycles(facts["frame"], pictures[0], samples)
    truth, drawn = (np.asarray(Image.open(path).convert("RGBA")) / 255 for path in pictures)
    return asdict(scores.compare([(truth, drawn)])) | {
        "cycles_picture": pictures[0].absolute(),
        "pet_picture": pictures[1].absolute(),
        "cycles_seconds": round(cycles_seconds, 3),
        "pet_seconds": round(pet_seconds, 4),
        "samples": samples or facts["samples"],
    }
