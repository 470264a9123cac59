"""Renders a pet into the frames of a Blender scene."""

import os
from collections.abc import Callable, Sequence
from pathlib import Path

import numpy as np

from neuralpets_core.camera import Camera
from neuralpets_core.errors import PetError
from neuralpets_core.formats.files import require_writable
from neuralpets_core.progress import Progress, Report, ignore_progress

from ..blender.shot import Shot
from ..io.images import write_exr
from ..io.pet_file import load_pet
from ..rendering.accumulation import render_views
from ..rendering.detail import detail_named
from ..rendering.pet import Pet
from ..rendering.renderer import Renderer
from ..rendering.stereo import eye


def render(
    pet: Pet | str | os.PathLike[str],
    scene: str | os.PathLike[str],
    output: str | os.PathLike[str],
    *,
    frames: Sequence[int] | None = None,
    file_format: str = "png",
    resume: bool = False,
    stereo: bool = False,
    detail: str = "full",
    lighting: str = "scene",
    armature: str | None = None,
    allow_scripts: bool = False,
    blender: Path | None = None,
    device: str = "auto",
    report: Report = ignore_progress,
) -> list[Path]:
    """Write `output`/0001.png and so on, under the scene's view transform; or linear EXRs with depth.

    With `resume`, frames that are there already are kept. `stereo` puts the two eyes side by side.
    `detail` is "full" or "playback", and `lighting` is "scene" or "captured".
    """
    if file_format not in ("png", "exr"):
        raise PetError(f"Cannot write {file_format!r} frames. Choose png or exr.")
    detail_named(detail)
    pet = pet if isinstance(pet, Pet) else load_pet(pet)
    renderer, paths = Renderer(pet, device), []
    with Shot.of(
        pet,
        scene,
        lighting=lighting,
        blender=blender,
        armature=armature,
        allow_scripts=allow_scripts,
        report=report,
    ) as shot:
        require_writable(Path(output))
        renderer.filter_width = shot.filter_width
        frame_numbers = shot.frames if frames is None else frames
        for number in frame_numbers:
            path = Path(output) / f"{number:0{4 + (number < 0)}d}.{file_format}"
            if not (resume and path.is_file()):
                shot_frame = shot.read(number)
                views = _eyes(*shot.eyes()) if stereo else None
                rendered, _ = render_views(renderer, shot_frame, detail, views)
                rgba = np.hstack([frame.rgba for frame in rendered])
                if file_format == "exr":
                    write_exr(path, rgba, np.hstack([frame.depth for frame in rendered]))
                else:
                    shot.save_png(number, rgba, path)
            paths.append(path)
            report(Progress("Rendering", len(paths), len(frame_numbers)))
    return paths


def _eyes(separation: float, convergence: float) -> Callable[[Camera], list[Camera]]:
    return lambda camera: [eye(camera, side * separation / 2, convergence) for side in (-1, 1)]
