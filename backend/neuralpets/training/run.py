"""A whole training: from a dataset to a .pet and its report."""

import os
import time
from dataclasses import asdict, dataclass, replace
from pathlib import Path

import numpy as np

from neuralpets_core.errors import PetError
from neuralpets_core.formats.dataset import Dataset
from neuralpets_core.formats.files import require_file_name, require_writable
from neuralpets_core.progress import Progress, Report, ignore_progress

from ..io.pet_file import load_pet, pet_from, save_pet
from ..kernels.device import Kernels, load_kernels
from ..layouts.opening import open_dataset
from ..pipeline.evaluate import Evaluation, evaluate, require_same_animal
from ..strands.pet import StrandPet
from ..volume.pet import VolumePet
from .checkpoint import (
    SchedulePosition,
    Training,
    checkpoint_path,
    fingerprint,
    open_checkpoint,
    restore,
    save_checkpoint,
)
from .process_group import SINGLE_PROCESS, ProcessGroup
from .settings import TRAINING_PRESETS, TrainingSettings
from .strand_training import StrandTraining
from .volume_training import VolumeTraining

_SECONDS_BETWEEN_PREVIEWS = 8.0


@dataclass(frozen=True)
class Trained:
    pet: Path
    picture: Path | None  # Cycles beside the pet; None for an instant pet, as is the next
    evaluation: Evaluation | None
    steps: int
    seconds: float  # over all runs, if it was resumed


def require_pet_output(output: Path) -> None:
    """Fail before the long work, so that a mistyped path cannot overwrite the user's model."""
    if output.suffix.lower() != ".pet" or os.path.isdir(output):  # noqa: PTH112 - it never raises
        raise PetError(f"Cannot write the pet to {output}. Give a file name that ends in .pet.")
    require_writable(output.parent)
    for path in (output, checkpoint_path(output), output.with_suffix(".report.png")):
        require_file_name(path)


def train(
    dataset: Dataset | str | os.PathLike[str],
    output: str | os.PathLike[str],
    settings: TrainingSettings = TRAINING_PRESETS["standard"],
    *,
    resume: bool = False,
    refine: str | os.PathLike[str] | None = None,
    preview: str | os.PathLike[str] | None = None,
    checkpoint_seconds: float = 30.0,
    device: str = "auto",
    team: ProcessGroup = SINGLE_PROCESS,
    report: Report = ignore_progress,
) -> Trained:
    """Train a pet and write it to `output`.

    `resume` continues from the checkpoint beside `output`, if there is one. `refine` names a pet to start
    from. `preview` names a file that gets the unfinished pet every few seconds. The other processes of
    `team` call `train_worker`.
    """
    started, output, group = time.monotonic(), Path(output), team
    for path in filter(None, (output, preview)):
        require_pet_output(Path(path))
    dataset = open_dataset(dataset)
    if not dataset.finished:
        report(
            Progress("Training", warning=f"The capture of {dataset.folder} is unfinished; using what it has.")
        )
    kernels = load_kernels(device)
    checkpoint, run_fingerprint = checkpoint_path(output), fingerprint(dataset, settings)
    if resume and checkpoint.exists():
        training, position = _resume(checkpoint, dataset, settings, kernels, report)
        report(Progress(f"Resuming at step {position.step}"))
    else:
        if checkpoint.exists():
            warning = f"Starting again. With --resume, it would go on from {checkpoint}."
            report(Progress("Training", warning=warning))
        if start := load_pet(refine) if refine else None:
            require_same_animal(start, dataset)
        report(Progress("Building the volume"))
        training, position = _start(dataset, settings, start, kernels, report), SchedulePosition()
        require_writable(output.parent, 3 * sum(tensor.nbytes for tensor in training.state().values()))
        if group.size > 1:  # all processes load one file, so that their parameters are identical
            save_checkpoint(checkpoint, training, position, run_fingerprint)
            training, position = _resume(checkpoint, dataset, settings, kernels, report)
    group.mean(0)

    started -= position.seconds
    saved_at = previewed_at = time.monotonic()
    try:
        while position.progress < 1:
            _train_step(training, settings, position, started, group, report)
            if time.monotonic() - saved_at >= checkpoint_seconds:
                save_checkpoint(checkpoint, training, position, run_fingerprint)
                saved_at = time.monotonic()
            if preview and time.monotonic() - previewed_at >= _SECONDS_BETWEEN_PREVIEWS:
                save_pet(training.pet(), preview, compress=False)
                previewed_at = time.monotonic()
        stored_settings = asdict(settings) | {"vgg_weights": Path(settings.vgg_weights).name}
        notes = {"source": dataset.source, "views": training.view_count, "steps": position.step}
        pet = replace(training.finished_pet(), notes=notes | {"settings": stored_settings})
        picture = output.with_name(f"{output.stem}.report.png")
        # What is scored is the pet as stored, rounded to bytes.
        save_pet(pet, output)
        evaluation = evaluate(output, dataset, picture=picture, device=device, report=report)
        save_pet(replace(pet, notes=pet.notes | {"evaluation": asdict(evaluation)}), output)
    except KeyboardInterrupt:
        save_checkpoint(checkpoint, training, position, run_fingerprint)
        raise KeyboardInterrupt(f"Training can go on from step {position.step} with --resume.") from None
    checkpoint.unlink(missing_ok=True)
    return Trained(output, picture, evaluation, position.step, time.monotonic() - started)


def train_worker(
    dataset: Dataset, output: Path, settings: TrainingSettings, device: str, group: ProcessGroup
) -> None:
    """Take part in the training that the group's main process runs with `train`."""
    started, kernels = time.monotonic(), load_kernels(device)
    group.mean(0)
    if not checkpoint_path(output).exists():
        raise PetError(f"{output.parent} is not shared by all the machines. Choose an output that is.")
    training, position = _resume(checkpoint_path(output), dataset, settings, kernels, ignore_progress)
    started -= position.seconds
    while position.progress < 1:
        _train_step(training, settings, position, started, group, ignore_progress)


def _why_not_strands(
    dataset: Dataset, settings: TrainingSettings, start: StrandPet | VolumePet | None
) -> str:
    if settings.needs_volume:
        return "these settings are for a volume pet"
    if dataset.has_dynamics:
        return f"{dataset.folder} has hair dynamics"
    if dataset.appearance is None:
        return f"{dataset.folder} does not hold the animal's materials, as a new capture would"
    return "the pet to refine is a volume pet" if isinstance(start, VolumePet) else ""


def _start(
    dataset: Dataset,
    settings: TrainingSettings,
    start: StrandPet | VolumePet | None,
    kernels: Kernels,
    report: Report,
) -> Training:
    reason = _why_not_strands(dataset, settings, start)
    if not reason and not isinstance(start, VolumePet):
        return StrandTraining(dataset, settings, start, kernels, report)
    if settings.representation == "strands" or isinstance(start, StrandPet):
        raise PetError(f"A strand pet cannot be trained here: {reason}.")
    return VolumeTraining(dataset, settings, start, kernels, report)


def _resume(
    checkpoint: Path, dataset: Dataset, settings: TrainingSettings, kernels: Kernels, report: Report
) -> tuple[Training, SchedulePosition]:
    with open_checkpoint(checkpoint, fingerprint(dataset, settings)) as (header, arrays):
        pet = pet_from(header, arrays)
    training = _start(dataset, settings, pet, kernels, report)
    with open_checkpoint(checkpoint, {}) as (header, arrays):
        return training, restore(training, header, arrays)


def _train_step(
    training: Training,
    settings: TrainingSettings,
    position: SchedulePosition,
    started: float,
    group: ProcessGroup,
    report: Report,
) -> None:
    """One step in each process."""
    loss, seconds = group.mean(training.step(position, group), time.monotonic() - started)
    if not np.isfinite(loss):
        raise PetError(
            f"Training diverged at step {position.step}. Lower the loss weights, or try another --seed."
        )
    position.step, position.seconds = position.step + group.size, seconds
    by_time = position.seconds / settings.seconds if settings.seconds else 0
    position.progress = min(max(position.step / settings.steps, by_time, position.progress), 1)
    report(
        Progress("Training", round(position.progress * settings.steps), settings.steps, f"loss {loss:.4f}")
    )
