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

from ..kernels.device import load_kernels
from ..training.image_losses import ImageLosses
from ..training.process_group import under_torchrun
from ..training.run import Trained, require_pet_output, train
from ..training.settings import TRAINING_PRESETS, TrainingSettings
from .capture import capture

_CAPTURE_SHARE = 0.65  # of a time budget
_CLOSING_SECONDS = 8.0  # kept back from a budget for pruning, scoring and writing


@dataclass(frozen=True)
class Converted:
    trained: Trained
    dataset: Path
    seconds: float  # of this run


def _dataset_names(output: Path) -> Iterator[Path]:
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
    """Run again after a stop, it goes on from there. `capture_settings.seconds` is the budget for the whole.

    The dataset is kept, by default beside the pet, for `evaluate` and for refining.
    """
    started, output = time.monotonic(), Path(output)
    if preset not in TRAINING_PRESETS:
        raise PetError(f"There is no preset {preset!r}. Choose from {', '.join(TRAINING_PRESETS)}.")
    capturing, training = (
        capture_settings or CAPTURE_PRESETS[preset],
        training_settings or TRAINING_PRESETS[preset],
    )
    # Whatever would stop the training shows now, not after the capture.
    if under_torchrun():
        raise PetError("Only `train` runs under torchrun. Run `capture` first, and train on its dataset.")
    require_pet_output(output)
    load_kernels(device)
    ImageLosses(training)
    budget = capturing.seconds
    try:
        capturing = replace(capturing, seconds=budget and budget * _CAPTURE_SHARE)
        for folder in [Path(dataset)] if dataset else _dataset_names(output):
            try:
                captured = capture(model, folder, capturing, blender=blender, report=report)
                break
            except ResumeMismatch:
                if dataset or capturing.extend:
                    raise
                report(Progress(f"Keeping {folder.name}, which is of an earlier animal or other settings"))
        if budget:
            left = budget - (time.monotonic() - started) - _CLOSING_SECONDS
            training = replace(training, seconds=max(left, budget * (1 - _CAPTURE_SHARE) / 2))

        def training_run(resume: bool) -> Trained:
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
            trained = training_run(resume=True)
        except ResumeMismatch:
            report(Progress("The checkpoint is of other settings, so training starts again"))
            trained = training_run(resume=False)
    except KeyboardInterrupt:
        raise KeyboardInterrupt("Run the same command again to go on from here.") from None
    return Converted(trained, folder, time.monotonic() - started)
