"""A whole training: from a dataset to a .pet and its report."""

import os
import time
from dataclasses import asdict, dataclass, replace
from pathlib import Path

import numpy as np

from neuralpets_core.errors import PetError
from neuralpets_core.formats.dataset import Dataset
from neuralpets_core.formats.files import require_writable
from neuralpets_core.progress import Progress, Report, ignore_progress

from ..dynamics.training import DynamicsTraining
from ..io.pet_file import load_pet, save_pet
from ..kernels.device import Kernels, load_kernels
from ..layouts.opening import open_dataset
from ..pipeline.evaluate import Evaluation, evaluate, require_same_animal
from ..rendering.pet import Pet
from ..volume.prune import pruned
from .carving import carved_nodes
from .checkpoint import Position, checkpoint_path, identity, load_checkpoint, save_checkpoint
from .initialise import untrained_pet
from .process_group import ALONE, Team
from .settings import TRAINING_PRESETS, TrainingSettings
from .targets import Target, load_targets, total_samples, with_hair
from .trainer import Trainer

_STEPS_BETWEEN_SURVEYS = 200
_SECONDS_BETWEEN_PREVIEWS = 8.0


@dataclass(frozen=True)
class Trained:
    pet: Path
    picture: Path  # Cycles beside the pet
    evaluation: Evaluation
    steps: int
    seconds: float  # over all runs, if it was resumed


def require_pet_output(output: Path) -> None:
    """Fail before the long work, and never let a slip of the hand replace the user's model."""
    if output.suffix.lower() != ".pet" or output.is_dir():
        raise PetError(f"Cannot write the pet to {output}. Give a file name that ends in .pet.")
    require_writable(output.parent)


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
    team: Team = ALONE,
    report: Report = ignore_progress,
) -> Trained:
    """Train a pet and write it to `output`.

    `resume` goes on from the checkpoint beside `output`, if there is one. `refine` names a pet to start
    from. `preview` names a file that gets the unfinished pet every few seconds. The other members of
    a `team` call `assist`.
    """
    started, output = time.monotonic(), Path(output)
    for path in filter(None, (output, preview)):
        require_pet_output(Path(path))
    dataset = open_dataset(dataset)
    if not dataset.finished:
        report(
            Progress("Training", warning=f"The capture of {dataset.folder} is unfinished; using what it has.")
        )
    kernels, targets = load_kernels(device), load_targets(dataset, report)
    checkpoint, made_by = checkpoint_path(output), identity(dataset, settings)
    if resume and checkpoint.exists():
        trainer, position = _resumed(checkpoint, dataset, targets, settings, kernels, report)
        report(Progress(f"Resuming at step {position.step}"))
    else:
        if checkpoint.exists():
            report(
                Progress(
                    "Training", warning=f"Starting again. With --resume, it would go on from {checkpoint}."
                )
            )
        report(Progress("Building the volume"))
        trainer, position = _begin(dataset, targets, settings, refine, kernels, report), Position()
        require_writable(output.parent, 3 * trainer.table.state.nbytes)
        if team.size > 1:  # everyone starts from one file, and so from the very same numbers
            save_checkpoint(checkpoint, trainer, position, made_by)
            trainer, position = _resumed(checkpoint, dataset, targets, settings, kernels, report)
    team.agree(0)

    started -= position.seconds
    saved_at = previewed_at = time.monotonic()
    try:
        while position.progress < 1:
            _advance(trainer, dataset, targets, position, started, team, report)
            if time.monotonic() - saved_at >= checkpoint_seconds:
                save_checkpoint(checkpoint, trainer, position, made_by)
                saved_at = time.monotonic()
            if preview and time.monotonic() - previewed_at >= _SECONDS_BETWEEN_PREVIEWS:
                save_pet(trainer.pet(), preview, compress=False)
                previewed_at = time.monotonic()
        pet = _finished(trainer.pet(), dataset, targets, settings, position)
        picture = output.with_name(f"{output.stem}.report.png")
        # What is scored is the pet as stored, rounded to bytes.
        save_pet(pet, output)
        evaluation = evaluate(output, dataset, picture=picture, device=device, report=report)
        save_pet(replace(pet, notes=pet.notes | {"evaluation": asdict(evaluation)}), output)
    except KeyboardInterrupt:
        save_checkpoint(checkpoint, trainer, position, made_by)
        raise KeyboardInterrupt(f"Training can go on from step {position.step} with --resume.") from None
    checkpoint.unlink(missing_ok=True)
    return Trained(output, picture, evaluation, position.step, time.monotonic() - started)


def assist(dataset: Dataset, output: Path, settings: TrainingSettings, device: str, team: Team) -> None:
    """Take part in the training that the team's leader runs with `train`."""
    started, kernels, targets = time.monotonic(), load_kernels(device), load_targets(dataset, ignore_progress)
    team.agree(0)
    if not checkpoint_path(output).exists():
        raise PetError(f"{output.parent} is not shared by all the machines. Choose an output that is.")
    trainer, position = _resumed(
        checkpoint_path(output), dataset, targets, settings, kernels, ignore_progress
    )
    started -= position.seconds
    while position.progress < 1:
        _advance(trainer, dataset, targets, position, started, team, ignore_progress)


def _resumed(
    checkpoint: Path,
    dataset: Dataset,
    targets: list[Target],
    settings: TrainingSettings,
    kernels: Kernels,
    report: Report,
) -> tuple[Trainer, Position]:
    trainer, position = load_checkpoint(checkpoint, settings, dataset, kernels, total_samples(targets))
    _with_hair(trainer.pet(), dataset, targets, settings, kernels, report)
    return trainer, position


def _with_hair(
    pet: Pet,
    dataset: Dataset,
    targets: list[Target],
    settings: TrainingSettings,
    kernels: Kernels,
    report: Report,
) -> Pet:
    """If hair moves in the dataset: the pet with dynamics. Each of `targets` gets its mask and its state."""
    if not dataset.has_dynamics:
        return pet
    study = DynamicsTraining.of(pet, dataset, kernels, report)
    if pet.dynamics is None:
        pet = study.with_dynamics(pet, settings.dynamics_steps, settings.seed, report)
    assert pet.dynamics
    states = study.states(pet.dynamics.model)
    targets[:] = [with_hair(target, dataset, states) for target in targets]
    return pet


def _begin(
    dataset: Dataset,
    targets: list[Target],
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
    pet = _with_hair(pet, dataset, targets, settings, kernels, report)
    trainer = Trainer(pet, settings, kernels, total_samples(targets), dataset.skin_is_hull)
    if refine:
        return trainer
    table = trainer.table
    table.state[
        carved_nodes(trainer.renderer, dataset, targets, table.copies[table.copy_starts[:-1]]), 0, 3
    ] = 0
    trainer.refresh()
    trainer.volume.survey()
    return trainer


def _advance(
    trainer: Trainer,
    dataset: Dataset,
    targets: list[Target],
    position: Position,
    started: float,
    team: Team,
    report: Report,
) -> None:
    """A step for each member. Its view follows from the seed and the step alone, as a resumed run needs."""
    settings = trainer.settings
    epoch, turn = divmod(position.step + team.rank, len(targets))
    rng = np.random.default_rng([settings.seed, epoch])
    target, patch = targets[rng.permutation(len(targets))[turn]], rng.random(len(targets))[turn]
    loss = trainer.step(target, dataset.poses[target.view.pose], position.progress, patch, team)
    loss, seconds = team.agree(loss, time.monotonic() - started)
    if not np.isfinite(loss):
        raise PetError(
            f"Training diverged at step {position.step}. Lower the loss weights, or try another --seed."
        )
    position.step, position.seconds = position.step + team.size, seconds
    by_time = position.seconds / settings.seconds if settings.seconds else 0
    position.progress = min(max(position.step / settings.steps, by_time, position.progress), 1)
    if position.step % _STEPS_BETWEEN_SURVEYS < team.size:
        trainer.volume.survey()
    report(
        Progress("Training", round(position.progress * settings.steps), settings.steps, f"loss {loss:.4f}")
    )


def _finished(
    pet: Pet, dataset: Dataset, targets: list[Target], settings: TrainingSettings, position: Position
) -> Pet:
    binding, volume, used = pruned(pet.binding, pet.volume)
    dynamics = pet.dynamics.pruned(used, pet.binding.corner_count) if pet.dynamics else None
    chosen = asdict(settings) | {"vgg_weights": Path(settings.vgg_weights).name}
    notes = {"source": dataset.source, "views": len(targets), "steps": position.step, "settings": chosen}
    return replace(pet, binding=binding, volume=volume, notes=notes, dynamics=dynamics)
