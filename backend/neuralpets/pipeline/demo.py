"""`neuralpets demo`: build a fox, convert it, and render an animation of the pet beside Cycles."""

import os
import time
from dataclasses import dataclass
from pathlib import Path
from statistics import median

import numpy as np
from PIL import Image

from neuralpets_core.capture.settings import CaptureSettings
from neuralpets_core.formats.files import atomic_write, require_writable
from neuralpets_core.progress import Progress, Report, ignore_progress
from neuralpets_core.protocol import blender_calls as calls

from ..blender.process import ChildBlender
from ..blender.shot import Shot
from ..io.pet_file import load_pet
from ..rendering.renderer import Renderer
from ..training.run import Trained
from ..training.settings import TrainingSettings
from .convert import convert
from .evaluate import side_by_side

_CYCLES_SAMPLES = 8  # denoised; few, so that the demo stays short


@dataclass(frozen=True)
class Demo:
    model: Path
    trained: Trained
    animation: Path
    seconds: float


def demo(
    folder: str | os.PathLike[str],
    capture_settings: CaptureSettings,
    training_settings: TrainingSettings,
    *,
    preset: str = "draft",
    frames: int = 12,
    blender: Path | None = None,
    device: str = "auto",
    report: Report = ignore_progress,
) -> Demo:
    """Uses the fox.blend in `folder` if there is one. With dynamics, a new fox gets a mane.

    A volume pet keeps its light and is soft up close, so it is filmed in the fox's own scene.
    """
    started, model = time.monotonic(), Path(folder).absolute() / "fox.blend"
    require_writable(model.parent)
    if not model.exists():
        report(Progress("Building a fox"))
        with ChildBlender(blender, report) as child:
            child.call(calls.build_demo, path=model, mane=capture_settings.dynamics)
    trained = convert(
        model,
        model.with_suffix(".pet"),
        preset,
        capture_settings=capture_settings,
        training_settings=training_settings,
        blender=blender,
        device=device,
        report=report,
    ).trained
    animation = model.with_name("cycles-and-pet.gif")
    renderer, scene = Renderer(load_pet(trained.pet), device), model
    if renderer.pet.follows_light:
        scene = model.with_name("fox-shot.blend")
        with ChildBlender(blender, report) as child:
            child.call(calls.build_demo_shot, model, scene, capture_settings.allow_scripts)
    _render_comparison_gif(renderer, scene, animation, frames, blender, report)
    return Demo(model, trained, animation, time.monotonic() - started)


def _render_comparison_gif(
    renderer: Renderer, scene: Path, output: Path, count: int, blender: Path | None, report: Report
) -> None:
    pairs: list[list[np.ndarray]] = []
    cycles_seconds, pet_seconds = [], []
    with Shot.of(renderer.pet, scene, blender=blender, report=report) as shot:
        renderer.filter_width = shot.filter_width
        frame_numbers = shot.frames[:: max(len(shot.frames) // count, 1)][:count]
        for number in frame_numbers:
            report(Progress("Filming beside Cycles", len(pairs), len(frame_numbers)))
            paths = [output.parent / name / f"{number:04d}.png" for name in ("cycles", "pet")]
            cycles_seconds.append(shot.render_cycles(number, paths[0], _CYCLES_SAMPLES))
            frame, started = shot.read(number), time.perf_counter()
            rgba = renderer.render(renderer.pose(frame.pose), frame.camera, lighting=frame.lighting).rgba
            pet_seconds.append(time.perf_counter() - started)
            shot.save_png(number, rgba, paths[1])
            pairs.append([np.asarray(Image.open(path).convert("RGBA")) / 255 for path in paths])
        report(Progress("Filming beside Cycles", len(pairs), len(frame_numbers)))
        milliseconds = 1000 * frame_numbers.step / shot.fps
    labels = (
        f"Cycles, {_CYCLES_SAMPLES} samples denoised: {median(cycles_seconds):.1f} s",
        f"Neural pet: {1000 * median(pet_seconds):.0f} ms",
    )
    images = [side_by_side(dict(zip(labels, pair, strict=True))) for pair in pairs]
    # One palette for all frames, or the colours would flicker.
    sample = np.vstack([np.asarray(image)[::2, ::2] for image in images[:: len(images) // 8 + 1]])
    palette = Image.fromarray(sample).quantize(255, Image.Quantize.MAXCOVERAGE, kmeans=2)
    first, *rest = (image.quantize(palette=palette, dither=Image.Dither.NONE) for image in images)
    with atomic_write(output) as scratch:
        first.save(scratch, save_all=True, append_images=rest, duration=round(milliseconds), loop=0)
