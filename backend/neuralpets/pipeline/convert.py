"""From a model to a pet: capture, train, evaluate."""

import os
import time
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import count
from pathlib import Path

from neuralpets_core.capture.settings import CAPTURE_PRESETS, CaptureSettings
from neuralpets_core.errors import PetError, ResumeMismatch
from neuralpets_core.progress import Progress, Report, ignore_progress

from ..blender.process import cycles_device
from ..kernels.device import load_kernels
from ..training.image_losses import ImageLosses
from ..training.process_group import under_torchrun
from ..training.run import Trained, require_pet_output, train
from ..training.settings import TRAINING_PRESETS, TrainingSettings
from .capture import capture

_CAPTURE_FRACTION = 0.65  # of a time budget
_FINISHING_SECONDS = 8.0  # reserved from a budget for pruning, scoring and writing


@dataclass(frozen=True)
class Converted:
    trained: Trained
    dataset: Path
    seconds: float  # of this run


def _dataset_paths(output: Path) -> Iterator[Path]:
    yield output.with_suffix(".dataset")
    yield from (output.with_suffix(f".{number}.dataset") for number in count(2))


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

    The dataset is kept, by default beside the pet, for `evaluate` and for refining.
    """
    started, output = time.monotonic(), Path(output)
    if preset not in TRAINING_PRESETS:
        raise PetError(f"There is no preset {preset!r}. Choose from {', '.join(TRAINING_PRESETS)}.")
    capturing, training = (
        capture_settings or CAPTURE_PRESETS[preset],
        training_settings or TRAINING_PRESETS[preset],
    )
    # Fail now, not after the capture, on anything that would stop the training.
    if under_torchrun():
        raise PetError("Only `train` runs under torchrun. Run `capture` first, and train on its dataset.")
    require_pet_output(output)
    load_kernels(device)
    ImageLosses(training)
    budget = capturing.seconds
    try:
        capturing = replace(capturing, seconds=budget and budget * _CAPTURE_FRACTION)
        for folder in [Path(dataset)] if dataset else _dataset_paths(output):
            try:
                with cycles_device(device):
                    captured = capture(model, folder, capturing, blender=blender, report=report)
                break
            except ResumeMismatch:
                if dataset or capturing.extend:
                    raise
                report(Progress(f"Keeping {folder.name}, which is of an earlier animal or other settings"))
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
    return Converted(trained, folder, time.monotonic() - started)
