"""From a model to a pet: the instant pet first, then capture, training and evaluation.

Torch takes seconds to load, so what needs it is imported while the child Blender reads the model.
"""

import os
import time
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import count
from pathlib import Path
from typing import TYPE_CHECKING

from neuralpets_core.capture.settings import CaptureSettings
from neuralpets_core.errors import PetError, ResumeMismatch
from neuralpets_core.formats.dataset import Dataset
from neuralpets_core.progress import Progress, Report, ignore_progress
from neuralpets_core.protocol import blender_calls as calls

from ..blender.process import ChildBlender, cycles_device
from ..training.settings import TRAINING_PRESETS, TrainingSettings
from .capture import capture
from .presets import INSTANT, base_preset, needs_volume, preset_capture, require_preset

if TYPE_CHECKING:
    from ..strands.pet import StrandPet
    from ..training.run import Trained

_CAPTURE_FRACTION = 0.65  # of a time budget
_FINISHING_SECONDS = 8.0  # reserved from a budget for pruning, scoring and writing


@dataclass(frozen=True)
class Converted:
    trained: "Trained"  # an instant pet has no picture, no evaluation and no steps
    dataset: Path | None  # None for an instant pet
    seconds: float  # of this run


def convert(
    model: str | os.PathLike[str],
    output: str | os.PathLike[str],
    preset: str = "standard",
    *,
    capture_settings: CaptureSettings | None = None,
    training_settings: TrainingSettings | None = None,
    dataset: str | os.PathLike[str] | None = None,
    refine: str | os.PathLike[str] | None = None,
    preview: str | os.PathLike[str] | None = None,
    blender: Path | None = None,
    device: str = "auto",
    report: Report = ignore_progress,
) -> Converted:
    """Resumes an interrupted run. `capture_settings.seconds` is the budget for capture and training.

    The preset "instant" renders and trains nothing. The others write the instant pet first, to `preview`
    and to `output` if no file is there. The dataset is kept, by default beside the pet, for `evaluate`
    and for refining.
    """
    started, model, output, report = time.monotonic(), Path(model), Path(output), _each_warning_once(report)
    require_preset(preset)
    is_instant, training = preset == INSTANT, training_settings or TRAINING_PRESETS[base_preset(preset)]
    extends = capture_settings is not None and capture_settings.extend
    volume = needs_volume(training, continued_dataset(output, dataset, extends), refine)
    capturing = capture_settings or preset_capture(preset, {}, volume)
    if is_instant and (volume or capturing.dynamics or extends or dataset or refine):
        raise PetError(
            "An instant pet has no dataset and is not trained, so it cannot take --dataset, --extend, "
            "--refine, --dynamics or the settings of a volume pet. Choose another --preset."
        )
    volume = volume or capturing.dynamics
    capturing = replace(capturing, varied_lights=capturing.varied_lights and not volume)
    targets = [Path(preview)] if preview else []
    with cycles_device(device), ChildBlender(blender, report) as child:
        # A pet that is being refined is better than the instant one. A capture has its own rig check.
        checks = is_instant, not (is_instant or volume)
        read = None if refine else child.submit(calls.read_model, model.absolute(), capturing, *checks)
        from ..training.run import Trained, require_pet_output, train

        for path in (output, *targets):
            require_pet_output(path)
        if not is_instant:
            _require_trainable(training, device)
        contents = read() if read else None
    if contents:
        paths = targets + [output] * (is_instant or not output.exists())
        pet = _write_instant_pet(contents, model, paths, report)
        if contents.sample:
            _compare_with_cycles(pet, contents.sample, device, report)
    if is_instant:
        seconds = time.monotonic() - started
        return Converted(Trained(output, None, None, 0, seconds), None, seconds)

    try:
        budget = capturing.seconds
        capturing = replace(capturing, seconds=budget and budget * _CAPTURE_FRACTION)
        with cycles_device(device):
            captured = _capture(model, output, dataset, capturing, volume, blender, report)
        if budget:
            remaining = budget - (time.monotonic() - started) - _FINISHING_SECONDS
            training = replace(training, seconds=max(remaining, budget * (1 - _CAPTURE_FRACTION) / 2))

        def run_training(resume: bool) -> Trained:
            return train(
                captured,
                output,
                training,
                resume=resume,
                refine=refine,
                preview=preview,
                device=device,
                report=report,
            )

        try:
            trained = run_training(resume=True)
        except ResumeMismatch:
            report(Progress("The checkpoint is of other settings, so training starts again"))
            trained = run_training(resume=False)
    except KeyboardInterrupt:
        raise KeyboardInterrupt("Run the same command again to go on from here.") from None
    return Converted(trained, captured.folder, time.monotonic() - started)


def continued_dataset(output: Path, dataset: str | os.PathLike[str] | None, extend: bool) -> Path | None:
    """The folder that a conversion must use, whatever is in it. None if it may choose another."""
    return Path(dataset) if dataset else output.with_suffix(".dataset") if extend else None


def _each_warning_once(report: Report) -> Report:
    """The model is read for the instant pet, and again for the capture."""
    seen: set[str] = set()

    def filtered(progress: Progress) -> None:
        is_repeated = progress.warning in seen
        seen.add(progress.warning)
        report(replace(progress, warning="") if is_repeated else progress)

    return filtered


def _require_trainable(training: TrainingSettings, device: str) -> None:
    """Fail now, not after the capture, on anything that would stop the training."""
    from ..kernels.device import load_kernels
    from ..training.image_losses import ImageLosses
    from ..training.process_group import under_torchrun

    if under_torchrun():
        raise PetError("Only `train` runs under torchrun. Run `capture` first, and train on its dataset.")
    load_kernels(device)
    ImageLosses(training)


def _write_instant_pet(
    contents: calls.ModelContents, model: Path, paths: list[Path], report: Report
) -> "StrandPet":
    from ..io.pet_file import save_pet
    from ..strands.instant import instant_pet

    pet = instant_pet(contents.skeleton, contents.skin, contents.appearance, contents.lighting)
    pet = replace(pet, notes={"source": model.name, "views": 0, "steps": 0})
    for path in paths:
        report(Progress("Writing the instant pet"))
        save_pet(pet, path)
    return pet


def _compare_with_cycles(pet: "StrandPet", sample: calls.CyclesSample, device: str, report: Report) -> None:
    """Training cannot add what the pet lacks, so this is said before the long work."""
    from ..rendering.renderer import Renderer
    from .diagnosis import ComparedView, diagnose

    renderer = Renderer(pet, device)
    renderer.filter_width = sample.filter_width
    frame = renderer.render(renderer.pose(sample.pose), sample.camera, lighting=sample.lighting)
    view = ComparedView(sample.rgba, frame.rgba, sample.camera, sample.pose.vertices)
    if fault := diagnose([view], pet.skin_parts):
        report(Progress("Comparing one picture with Cycles", warning=f"In a first test picture, {fault}"))


def _dataset_paths(output: Path) -> Iterator[Path]:
    yield output.with_suffix(".dataset")
    yield from (output.with_suffix(f".{number}.dataset") for number in count(2))


def _capture(
    model: Path,
    output: Path,
    dataset: str | os.PathLike[str] | None,
    settings: CaptureSettings,
    volume: bool,
    blender: Path | None,
    report: Report,
) -> Dataset:
    """Into the given folder, else into the first one beside `output` that this capture can use."""
    if folder := continued_dataset(output, dataset, settings.extend):
        return capture(model, folder, settings, blender=blender, report=report)
    folders = _dataset_paths(output)
    while True:
        folder = next(folders)
        if volume or not needs_volume(dataset=folder):
            with suppress(ResumeMismatch):
                return capture(model, folder, settings, blender=blender, report=report)
        report(Progress(f"Keeping {folder.name}, which is of an earlier animal or other settings"))
