"""Trains a volume pet, on the views that have the file's own light."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
from torch import Tensor
from torch.optim import Optimizer

from neuralpets_core.errors import PetError
from neuralpets_core.formats.dataset import Dataset
from neuralpets_core.progress import Progress, Report

from ..dynamics.training import DynamicsTraining
from ..kernels.channels import NODE_DENSITY
from ..kernels.device import Kernels
from ..volume.pet import VolumePet
from ..volume.prune import pruned
from .carving import carved_nodes
from .checkpoint import SchedulePosition
from .initialise import untrained_pet
from .process_group import ProcessGroup
from .settings import TrainingSettings
from .targets import TrainingView, load_targets, total_samples, with_hair
from .trainer import Trainer

_STEPS_BETWEEN_OCCUPANCY_UPDATES = 200


class VolumeTraining:
    def __init__(
        self,
        dataset: Dataset,
        settings: TrainingSettings,
        start: VolumePet | None,
        kernels: Kernels,
        report: Report,
    ) -> None:
        if unused := sum(not view.own_light for view in dataset.views):
            warning = f"A volume pet leaves out {unused} relit views. Capture with --no-varied-lights."
            report(Progress("Training", warning=warning))
        self._dataset, self._targets = dataset, load_targets(dataset, report)
        self.trainer = _new_trainer(dataset, self._targets, settings, start, kernels, report)
        self.view_count = len(self._targets)

    def state(self) -> Mapping[str, Tensor]:
        volume = self.trainer.volume
        state = {"nodes": self.trainer.table.state, "coefficients": volume.coefficients}
        state |= {"grain": volume.orientation, "bounds": volume.bounds, "occupancy": volume.occupancy}
        return state | self.trainer.image_losses.discriminator.state_dict(prefix="discriminator.")

    def optimisers(self) -> Mapping[str, Optimizer]:
        trainer = self.trainer
        return {"optimiser": trainer.optimiser, "discriminator_optimiser": trainer.image_losses.optimiser}

    def state_loaded(self) -> None:
        self.trainer.sync_parameters()

    def step(self, position: SchedulePosition, group: ProcessGroup) -> float:
        """The view depends only on the seed and the step, so a resumed run repeats."""
        targets, trainer = self._targets, self.trainer
        epoch, index = divmod(position.step + group.rank, len(targets))
        rng = np.random.default_rng([trainer.settings.seed, epoch])
        target, patch = targets[rng.permutation(len(targets))[index]], rng.random(len(targets))[index]
        loss = trainer.step(target, self._dataset.poses[target.view.pose], position.progress, patch, group)
        if (position.step + group.size) % _STEPS_BETWEEN_OCCUPANCY_UPDATES < group.size:
            trainer.volume.update_occupancy()
        return loss

    def pet(self) -> VolumePet:
        return self.trainer.pet()

    def finished_pet(self) -> VolumePet:
        pet = self.pet()
        binding, volume, used = pruned(pet.binding, pet.volume)
        dynamics = pet.dynamics.pruned(used, pet.binding.corner_count) if pet.dynamics else None
        return replace(pet, binding=binding, volume=volume, dynamics=dynamics)


def _prepare_dynamics(
    pet: VolumePet,
    dataset: Dataset,
    targets: list[TrainingView],
    settings: TrainingSettings,
    kernels: Kernels,
    report: Report,
) -> VolumePet:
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
    refine: VolumePet | None,
    kernels: Kernels,
    report: Report,
) -> Trainer:
    pet = refine or untrained_pet(dataset, targets, settings)
    if refine and (pet.dynamics is not None) != dataset.has_dynamics:
        raise PetError(f"Only one of the pet and {dataset.folder} has hair dynamics. Train without --refine.")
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
