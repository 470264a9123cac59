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

from ..dynamics.training import DynamicsTraining
from ..io.pet_file import load_pet, save_pet
from ..kernels.channels import NODE_DENSITY
from ..kernels.device import Kernels, load_kernels
from ..layouts.opening import open_dataset
from ..pipeline.evaluate import Evaluation, evaluate, require_same_animal
from ..rendering.pet import Pet
from ..volume.prune import pruned
from .carving import carved_nodes
from .checkpoint import SchedulePosition, checkpoint_path, fingerprint, load_checkpoint, save_checkpoint
from .initialise import untrained_pet
from .process_group import SINGLE_PROCESS, ProcessGroup
from .settings import TRAINING_PRESETS, TrainingSettings
from .targets import TrainingView, load_targets, total_samples, with_hair
from .trainer import Trainer

_STEPS_BETWEEN_OCCUPANCY_UPDATES = 200
_SECONDS_BETWEEN_PREVIEWS = 8.0


@dataclass(frozen=True)
class Trained:
    pet: Path
    picture: Path  # Cycles beside the pet
    evaluation: Evaluation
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
    kernels, targets = load_kernels(device), load_targets(dataset, report)
    checkpoint, run_fingerprint = checkpoint_path(output), fingerprint(dataset, settings)
    if resume and checkpoint.exists():
        trainer, position = _resume(checkpoint, dataset, targets, settings, kernels, report)
        report(Progress(f"Resuming at step {position.step}"))
    else:
        if checkpoint.exists():
            report(
                Progress(
                    "Training", warning=f"Starting again. With --resume, it would go on from {checkpoint}."
                )
            )
        report(Progress("Building the volume"))
        trainer, position = (
            _new_trainer(dataset, targets, settings, refine, kernels, report),
            SchedulePosition(),
        )
        require_writable(output.parent, 3 * trainer.table.state.nbytes)
        if group.size > 1:  # all processes load one file, so that their parameters are identical
            save_checkpoint(checkpoint, trainer, position, run_fingerprint)
            trainer, position = _resume(checkpoint, dataset, targets, settings, kernels, report)
    group.mean(0)

    started -= position.seconds
    saved_at = previewed_at = time.monotonic()
    try:
        while position.progress < 1:
            _train_step(trainer, dataset, targets, position, started, group, report)
            if time.monotonic() - saved_at >= checkpoint_seconds:
                save_checkpoint(checkpoint, trainer, position, run_fingerprint)
                saved_at = time.monotonic()
            if preview and time.monotonic() - previewed_at >= _SECONDS_BETWEEN_PREVIEWS:
                save_pet(trainer.pet(), preview, compress=False)
                previewed_at = time.monotonic()
        pet = _final_pet(trainer.pet(), dataset, targets, settings, position)
        picture = output.with_name(f"{output.stem}.report.png")
        # What is scored is the pet as stored, rounded to bytes.
        save_pet(pet, output)
        evaluation = evaluate(output, dataset, picture=picture, device=device, report=report)
        save_pet(replace(pet, notes=pet.notes | {"evaluation": asdict(evaluation)}), output)
    except KeyboardInterrupt:
        save_checkpoint(checkpoint, trainer, position, run_fingerprint)
        raise KeyboardInterrupt(f"Training can go on from step {position.step} with --resume.") from None
    checkpoint.unlink(missing_ok=True)
    return Trained(output, picture, evaluation, position.step, time.monotonic() - started)


def train_worker(
    dataset: Dataset, output: Path, settings: TrainingSettings, device: str, group: ProcessGroup
) -> None:
    """Take part in the training that the group's main process runs with `train`."""
    started, kernels, targets = time.monotonic(), load_kernels(device), load_targets(dataset, ignore_progress)
    group.mean(0)
    if not checkpoint_path(output).exists():
        raise PetError(f"{output.parent} is not shared by all the machines. Choose an output that is.")
    trainer, position = _resume(checkpoint_path(output), dataset, targets, settings, kernels, ignore_progress)
    started -= position.seconds
    while position.progress < 1:
        _train_step(trainer, dataset, targets, position, started, group, ignore_progress)


def _resume(
    checkpoint: Path,
    dataset: Dataset,
    targets: list[TrainingView],
    settings: TrainingSettings,
    kernels: Kernels,
    report: Report,
) -> tuple[Trainer, SchedulePosition]:
    trainer, position = load_checkpoint(checkpoint, settings, dataset, kernels, total_samples(targets))
    _prepare_dynamics(trainer.pet(), dataset, targets, settings, kernels, report)
    return trainer, position


def _prepare_dynamics(
    pet: Pet,
    dataset: Dataset,
    targets: list[TrainingView],
    settings: TrainingSettings,
    kernels: Kernels,
    report: Report,
) -> Pet:
    """If hair moves in the dataset: the pet with dynamics. Each of `targets` gets its mask and its state."""
    if not dataset.has_dynamics:
        return pet
    dynamics_training = DynamicsTraining.of(pet, dataset, kernels, report)
    if pet.dynamics is None:
        pet = dynamics_training.with_dynamics(pet, settings.dynamics_steps, settings.seed, report)
    assert pet.dynamics
    states = dynamics_training.states(pet.dynamics.model)
    targets[:] = [with_hair(target, dataset, states) for target in targets]
    return pet


def _new_trainer(
    dataset: Dataset,
    targets: list[TrainingView],
    settings: TrainingSettings,
    refine: str | os.PathLike[str] | None,
    kernels: Kernels,
    report: Report,
) -> Trainer:
    pet = load_pet(refine) if refine else untrained_pet(dataset, targets, settings)
    if refine:
        require_same_animal(pet, dataset)
        if (pet.dynamics is not None) != dataset.has_dynamics:
            raise PetError(
                f"Only one of {refine} and {dataset.folder} has hair dynamics. Train without --refine."
            )
    pet = _prepare_dynamics(pet, dataset, targets, settings, kernels, report)
    trainer = Trainer(pet, settings, kernels, total_samples(targets), dataset.skin_is_hull)
    if refine:
        return trainer
    table = trainer.table
    carved = carved_nodes(trainer.renderer, dataset, targets, table.copies[table.copy_starts[:-1]])
    table.state[carved, 0, NODE_DENSITY] = 0
    trainer.sync_parameters()
    trainer.volume.update_occupancy()
    return trainer


def _train_step(
    trainer: Trainer,
    dataset: Dataset,
    targets: list[TrainingView],
    position: SchedulePosition,
    started: float,
    group: ProcessGroup,
    report: Report,
) -> None:
    """One step in each process. The view depends only on the seed and the step, so a resumed run repeats."""
    settings = trainer.settings
    epoch, index = divmod(position.step + group.rank, len(targets))
    rng = np.random.default_rng([settings.seed, epoch])
    target, patch = targets[rng.permutation(len(targets))[index]], rng.random(len(targets))[index]
    loss = trainer.step(target, dataset.poses[target.view.pose], position.progress, patch, group)
    loss, seconds = group.mean(loss, time.monotonic() - started)
    if not np.isfinite(loss):
        raise PetError(
            f"Training diverged at step {position.step}. Lower the loss weights, or try another --seed."
        )
    position.step, position.seconds = position.step + group.size, seconds
    by_time = position.seconds / settings.seconds if settings.seconds else 0
    position.progress = min(max(position.step / settings.steps, by_time, position.progress), 1)
    if position.step % _STEPS_BETWEEN_OCCUPANCY_UPDATES < group.size:
        trainer.volume.update_occupancy()
    report(
        Progress("Training", round(position.progress * settings.steps), settings.steps, f"loss {loss:.4f}")
    )


def _final_pet(
    pet: Pet,
    dataset: Dataset,
    targets: list[TrainingView],
    settings: TrainingSettings,
    position: SchedulePosition,
) -> Pet:
    binding, volume, used = pruned(pet.binding, pet.volume)
    dynamics = pet.dynamics.pruned(used, pet.binding.corner_count) if pet.dynamics else None
    stored_settings = asdict(settings) | {"vgg_weights": Path(settings.vgg_weights).name}
    notes = {
        "source": dataset.source,
        "views": len(targets),
        "steps": position.step,
        "settings": stored_settings,
    }
    return replace(pet, binding=binding, volume=volume, notes=notes, dynamics=dynamics)
