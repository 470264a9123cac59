"""Final frames: the scene's own render, with pets in the place of their animals."""

import os
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
from scipy import ndimage, special

from neuralpets_core.errors import PetError
from neuralpets_core.formats.files import blender_path, require_writable
from neuralpets_core.lighting import uses_scene_light
from neuralpets_core.progress import Progress, Report, ignore_progress
from neuralpets_core.protocol import blender_calls as calls

from ..blender.process import ChildBlender
from ..blender.shot import FrameReceiver, ShotFrame
from ..io.pet_file import load_pet
from ..rendering.accumulation import render_views
from ..rendering.renderer import Frame, Renderer
from ..serve.render_server import covered_part

_PADDING = 2  # empty pixels around a card, for the pixel filter
_DEPTH_BIAS_VOXELS = 1.5  # how far a card is moved towards the camera
_FILTER_SIGMA = 0.278  # the standard deviation of Cycles' pixel filter, as a fraction of its width


def _output_pattern(output: str) -> str:
    """Blender's output path. One that starts with // is relative to the scene, and is left to Blender."""
    if output.startswith("//"):
        return output
    # A final slash makes it a folder, so the name after the last one is kept apart.
    folder, name = os.path.split(output)
    pattern = os.path.join(blender_path(Path(folder)), name)  # noqa: PTH118
    if os.sep == "/" and "\\" in pattern:
        raise PetError(
            f"Cannot write {pattern}: Blender takes a backslash for a folder. Choose another name."
        )
    return pattern


def composite(
    scene: str | os.PathLike[str],
    pets: Sequence[tuple[Path, str | None]],
    output: str | None = None,
    *,
    frames: Sequence[int] | None = None,
    exr: bool = False,
    shadow: str = "fur",
    lighting: str | Sequence[str] = "scene",
    resume: bool = False,
    skip: int = 0,
    allow_scripts: bool = False,
    blender: Path | None = None,
    device: str = "auto",
    report: Report = ignore_progress,
) -> list[Path]:
    """`pets` pairs a file with its armature's name, if that is needed.

    `lighting` is "scene" or "captured", for all the pets or for each.
    """
    choices = [lighting] * len(pets) if isinstance(lighting, str) else lighting
    if len(choices) != len(pets):
        raise PetError("Give --lighting once for all the pets, or once for each, in their order.")
    wanted = [uses_scene_light(choice) for choice in choices]
    renderers, paths = [Renderer(load_pet(path), device) for path, _ in pets], []
    receivers = [FrameReceiver(each.pet.skeleton, each.pet.skin_parts) for each in renderers]
    with ChildBlender(blender, report) as child:
        report(Progress("Reading the scene"))
        info = child.call(
            calls.open_composite,
            path=Path(scene).absolute(),
            pets=[(path.absolute(), armature) for path, armature in pets],
            output=output and _output_pattern(output),
            exr=exr,
            shadow=shadow,
            allow_scripts=allow_scripts,
            scene_light=[
                is_wanted and r.pet.follows_light for is_wanted, r in zip(wanted, renderers, strict=True)
            ],
        )
        frame_numbers = info.frames if frames is None else frames
        for number in frame_numbers:
            paths.append(child.call(calls.composite_frame_path, frame=number))
            if not ((resume or len(paths) <= skip) and paths[-1].is_file()):
                report(Progress("Rendering frames", len(paths) - 1, len(frame_numbers), f"frame {number}"))
                require_writable(paths[-1].parent)
                states = child.call(calls.read_composite_frame, frame=number)
                cards = [
                    _render_card(renderer, receiver.receive(state, number), info.filter_width)
                    for renderer, receiver, state in zip(renderers, receivers, states, strict=True)
                ]
                child.call(calls.render_composite_frame, cards=cards, path=paths[-1])
        report(Progress("Rendering frames", len(paths), len(frame_numbers)))
    return paths


def _render_card(renderer: Renderer, shot_frame: ShotFrame, filter_width: float) -> calls.CardImage | None:
    """The render adds depth of field and a zoom's blur to the card, so its picture has neither."""
    camera, shutter = shot_frame.camera, shot_frame.shutter
    if shutter:
        cameras = (replace(camera, world_from_camera=each.world_from_camera) for each in shutter.cameras)
        shutter = replace(shutter, cameras=tuple(cameras))
    (frame,), posed = render_views(renderer, replace(shot_frame, aperture=None, shutter=shutter), "full")
    if not frame.rgba[..., 3].any():
        return None
    rgba, depth = _card_pixels(frame, filter_width)
    bias = _DEPTH_BIAS_VOXELS * renderer.depth_precision(posed)
    corner = frame.box[0] - _PADDING, frame.box[1] - _PADDING
    return calls.CardImage(corner, rgba, np.maximum(depth - bias, camera.near * 1.01))


def _card_pixels(frame: Frame, filter_width: float) -> tuple[np.ndarray, np.ndarray]:
    """Colour sharpened to cancel the render's pixel filter, and depth with its gaps filled."""
    rgba, depth = covered_part(frame)
    rgba, depth = np.pad(rgba, ((_PADDING, _PADDING), (_PADDING, _PADDING), (0, 0))), np.pad(depth, _PADDING)
    nearest = ndimage.distance_transform_edt(rgba[..., 3] <= 0, return_distances=False, return_indices=True)
    # The pet was trained on filtered images, and would be blurred twice. `bleed` is the fraction of a pixel
    # that goes to each neighbour. A filter wider than the default is meant to be soft, so only the
    # default's blur is cancelled.
    bleed = special.ndtr(-0.5 / (np.clip(filter_width, 0.01, 1.5) * _FILTER_SIGMA))
    for axis in (0, 1):
        rgba = ndimage.convolve1d(rgba, [-bleed, 1 + 2 * bleed, -bleed], axis=axis)
    rgba[..., 3] = rgba[..., 3].clip(0, 1)
    return rgba.clip(min=0), depth[tuple(nearest)]
