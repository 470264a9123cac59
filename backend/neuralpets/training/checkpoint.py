"""A training checkpoint: a .pet file that also holds the optimiser's state."""

import hashlib
from collections.abc import Mapping
from dataclasses import asdict, dataclass
from pathlib import Path

import numpy as np
import torch
from torch import Tensor

from neuralpets_core.errors import ResumeMismatch
from neuralpets_core.formats.archives import checked, require
from neuralpets_core.formats.dataset import Dataset
from neuralpets_core.formats.pet_header import open_archive

from ..io.pet_file import pet_from, write_pet
from ..kernels.device import Kernels
from .settings import TrainingSettings
from .trainer import Trainer

_VERSION = 1


@dataclass
class SchedulePosition:
    """How far a training has come. The field names are stored in checkpoints."""

    step: int = 0
    seconds: float = 0.0
    progress: float = 0.0


def checkpoint_path(output: Path) -> Path:
    return output.with_name(output.name + ".checkpoint")


def fingerprint(dataset: Dataset, settings: TrainingSettings) -> dict[str, object]:
    """The settings and data that must match for a training to resume."""
    digest = hashlib.sha256(dataset.skin.vertices.tobytes())
    for view in dataset.views:
        digest.update(view.camera.world_from_camera.tobytes() + b"%d" % view.image.stat().st_size)
    return {name: value for name, value in asdict(settings).items() if name != "seconds"} | {
        "dataset": digest.hexdigest()
    }


def _exact_state(trainer: Trainer) -> dict[str, Tensor]:
    """What a .pet rounds or leaves out."""
    volume = trainer.volume
    state = {"nodes": trainer.table.state, "coefficients": volume.coefficients, "grain": volume.orientation}
    state |= {"bounds": volume.bounds, "occupancy": volume.occupancy}
    return state | trainer.image_losses.discriminator.state_dict(prefix="discriminator.")


def _optimisers(trainer: Trainer) -> dict[str, torch.optim.Optimizer]:
    return {"optimiser": trainer.optimiser, "discriminator_optimiser": trainer.image_losses.optimiser}


def save_checkpoint(
    path: Path, trainer: Trainer, position: SchedulePosition, run_fingerprint: Mapping[str, object]
) -> None:
    state = _exact_state(trainer)
    for name, optimiser in _optimisers(trainer).items():
        for index, moments in optimiser.state_dict()["state"].items():
            state |= {f"{name}.{index}.{key}": value for key, value in moments.items()}
    record = {"checkpoint": {"version": _VERSION, "position": asdict(position), "identity": run_fingerprint}}
    write_pet(
        trainer.pet(), path, False, record, {f"training.{n}": t.cpu().numpy() for n, t in state.items()}
    )


def load_checkpoint(
    path: Path, settings: TrainingSettings, dataset: Dataset, kernels: Kernels, samples: int
) -> tuple[Trainer, SchedulePosition]:
    with open_archive(path, "Delete it to train from the start.") as (header, arrays):
        record = header.record["checkpoint"]
        require(record["version"] == _VERSION, "a later release wrote it")
        if changed := [
            name
            for name, value in fingerprint(dataset, settings).items()
            if record["identity"].get(name, value) != value
        ]:
            raise ResumeMismatch(
                f"{path} is from a training with another {', '.join(changed)}. "
                "Resume with the same ones, or leave out --resume to start again."
            )
        trainer = Trainer(pet_from(header, arrays), settings, kernels, samples, dataset.skin_is_hull)

        def read_tensor(name: str, shape: torch.Size, kind: type = np.float32) -> Tensor:
            return torch.tensor(checked(arrays, f"training.{name}", kind, *shape))

        for name, tensor in _exact_state(trainer).items():
            tensor.copy_(
                read_tensor(name, tensor.shape, np.float32 if tensor.is_floating_point() else np.int32)
            )
        for name, optimiser in _optimisers(trainer).items():
            state = optimiser.state_dict()
            for index, parameter in enumerate(p for group in optimiser.param_groups for p in group["params"]):
                if f"training.{name}.{index}.step" in arrays:
                    shapes = {"step": torch.Size(), "exp_avg": parameter.shape, "exp_avg_sq": parameter.shape}
                    state["state"][index] = {
                        k: read_tensor(f"{name}.{index}.{k}", shape) for k, shape in shapes.items()
                    }
            optimiser.load_state_dict(state)
        trainer.sync_parameters()
        step = int(checked(record["position"], "step", np.int64))
        seconds, progress = (
            float(checked(record["position"], name, float)) for name in ("seconds", "progress")
        )
        require(min(step, seconds, progress) >= 0, "its position is out of range")
        return trainer, SchedulePosition(step, seconds, progress)
