"""Final frames: the scene's own render, with pets in the place of their animals."""

import os
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from scipy import ndimage, special

from neuralpets_core.errors import PetError
from neuralpets_core.formats.dataset_arrays import camera_from_json, load_pose
from neuralpets_core.formats.files import require_writable
from neuralpets_core.progress import Progress, Report, ignore_progress

from ..blender.process import ChildBlender
from ..io.pet_file import load_pet
from ..rendering.renderer import Frame, Renderer
from ..serve.render_server import covered_part

_RIM = 2  # empty pixels around a card, for the pixel filter
_VOXELS_NEARER = 1.5
_FILTER_SPREAD = 0.278  # the standard deviation of Cycles' pixel filter, over its width


def composite(
    scene: str | os.PathLike[str],
    pets: Sequence[tuple[Path, str | None]],
    output: str | None = None,
    *,
    frames: Sequence[int] | None = None,
    exr: bool = False,
    shadow: str = "fur",
    resume: bool = False,
    skip: int = 0,
    allow_scripts: bool = False,
    blender: Path | None = None,
    device: str = "auto",
    report: Report = ignore_progress,
) -> list[Path]:
    """`pets` pairs a file with its armature's name, if that is needed."""
    renderers, paths = [Renderer(load_pet(path), device) for path, _ in pets], []
    with ChildBlender(blender, report) as child:
        report(Progress("Reading the scene"))
        facts = child.call(
            "final.frames:open_scene",
            path=Path(scene).absolute(),
            pets=[(path.absolute(), armature) for path, armature in pets],
            output=output and (output if output.startswith("//") else os.path.join(Path.cwd(), output)),  # noqa: PTH118
            exr=exr,
            shadow=shadow,
            allow_scripts=allow_scripts,
        )
        numbers = range(*facts["frames"]) if frames is None else frames
        for number in numbers:
            paths.append(Path(child.call("final.frames:frame_file", frame=number)))
            if not ((resume or len(paths) <= skip) and paths[-1].is_file()):
                report(Progress("Rendering frames", len(paths) - 1, len(numbers), f"frame {number}"))
                require_writable(paths[-1].parent)
                cards = _draw_cards(child, renderers, number, facts["filter_width"])
                child.call("final.frames:render_frame", card_files=cards, path=paths[-1])
        report(Progress("Rendering frames", len(paths), len(numbers)))
    return paths


def _draw_cards(
    child: ChildBlender, renderers: list[Renderer], number: int, width: float
) -> list[Path | None]:
    files = [child.scratch / f"pet{index}.npz" for index in range(len(renderers))]
    record = child.call("final.frames:read_frame", frame=number, pose_files=files)
    cards: list[Path | None] = []
    for renderer, file in zip(renderers, files, strict=True):
        counts = len(renderer.pet.skeleton.names), sum(part.vertex_count for part in renderer.pet.skin_parts)
        try:
            camera, posed = camera_from_json(record), renderer.pose(load_pose(file, *counts))
        except ValueError as error:
            raise PetError(
                f"Frame {number} cannot be drawn: {error}. Check the camera and the rig."
            ) from error
        frame = renderer.render(posed, camera)
        cards.append(file if frame.rgba[..., 3].any() else None)
        if cards[-1]:
            rgba, depth = _card(frame, width)
            depth = np.maximum(
                depth - _VOXELS_NEARER * renderer.volume.voxel * posed.scale, camera.near * 1.01
            )
            np.savez(file, corner=np.subtract(frame.box[:2], _RIM), rgba=rgba, depth=depth)
    return cards


def _card(frame: Frame, filter_width: float) -> tuple[np.ndarray, np.ndarray]:
    """Colour that comes out of the render's pixel filter as it is now, and depth with no gaps."""
    rgba, depth = covered_part(frame)
    rgba, depth = np.pad(rgba, ((_RIM, _RIM), (_RIM, _RIM), (0, 0))), np.pad(depth, _RIM)
    nearest = ndimage.distance_transform_edt(rgba[..., 3] <= 0, return_distances=False, return_indices=True)
    # The pet has learnt filtered pictures, and would be blurred twice. `spill` is what a pixel gives each
    # neighbour; a wide filter is a wish for softness, and is undone only as far as the default one.
    spill = special.ndtr(-0.5 / (np.clip(filter_width, 0.01, 1.5) * _FILTER_SPREAD))
    for axis in (0, 1):
        rgba = ndimage.convolve1d(rgba, [-spill, 1 + 2 * spill, -spill], axis=axis)
    rgba[..., 3] = rgba[..., 3].clip(0, 1)
    return rgba.clip(min=0), depth[tuple(nearest)]
