"""A training checkpoint: a .pet file that also holds the optimiser's state."""

import hashlib
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Protocol

import numpy as np
import torch
from torch import Tensor

from neuralpets_core.errors import ResumeMismatch
from neuralpets_core.formats.archives import checked, require
from neuralpets_core.formats.dataset import Dataset
from neuralpets_core.formats.pet_header import PetHeader, open_archive

from ..io.pet_file import write_pet
from ..rendering.pet import Pet
from .process_group import ProcessGroup
from .settings import TrainingSettings

_VERSION = 1


@dataclass
class SchedulePosition:
    """How far a training has come. The field names are stored in checkpoints."""

    step: int = 0
    seconds: float = 0.0
    progress: float = 0.0


class Training(Protocol):
    """A training of either kind of pet."""

    view_count: int

    def step(self, position: SchedulePosition, group: ProcessGroup) -> float:
        """Returns the loss."""

    def pet(self) -> Pet: ...

    def finished_pet(self) -> Pet:
        """Without what only training needs."""

    def state(self) -> Mapping[str, Tensor]:
        """What a .pet rounds or leaves out. Writing to these tensors changes the training."""

    def optimisers(self) -> Mapping[str, torch.optim.Optimizer]: ...

    def state_loaded(self) -> None: ...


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


def save_checkpoint(
    path: Path, training: Training, position: SchedulePosition, run_fingerprint: Mapping[str, object]
) -> None:
    state = dict(training.state())
    for name, optimiser in training.optimisers().items():
        for index, moments in optimiser.state_dict()["state"].items():
            state |= {f"{name}.{index}.{key}": value for key, value in moments.items()}
    record = {"checkpoint": {"version": _VERSION, "position": asdict(position), "identity": run_fingerprint}}
    arrays = {f"training.{name}": tensor.cpu().numpy() for name, tensor in state.items()}
    write_pet(training.pet(), path, False, record, arrays)


@contextmanager
def open_checkpoint(
    path: Path, run_fingerprint: Mapping[str, object]
) -> Iterator[tuple[PetHeader, Mapping[str, np.ndarray]]]:
    """Raises ResumeMismatch if it is from a training with another fingerprint."""
    with open_archive(path, "Delete it to train from the start.") as (header, arrays):
        record = header.record["checkpoint"]
        require(record["version"] == _VERSION, "a later release wrote it")
        if changed := [
            n for n, value in run_fingerprint.items() if record["identity"].get(n, value) != value
        ]:
            raise ResumeMismatch(
                f"{path} is from a training with another {', '.join(changed)}. "
                "Resume with the same ones, or leave out --resume to start again."
            )
        yield header, arrays


def restore(training: Training, header: PetHeader, arrays: Mapping[str, np.ndarray]) -> SchedulePosition:
    """Put a checkpoint's state into a training that was started from its pet."""

    def read_tensor(name: str, shape: torch.Size, kind: type = np.float32) -> Tensor:
        return torch.tensor(checked(arrays, f"training.{name}", kind, *shape))

    for name, tensor in training.state().items():
        tensor.copy_(read_tensor(name, tensor.shape, np.float32 if tensor.is_floating_point() else np.int32))
    for name, optimiser in training.optimisers().items():
        state = optimiser.state_dict()
        for index, parameter in enumerate(p for group in optimiser.param_groups for p in group["params"]):
            if f"training.{name}.{index}.step" in arrays:
                shapes = {"step": torch.Size(), "exp_avg": parameter.shape, "exp_avg_sq": parameter.shape}
                state["state"][index] = {
                    k: read_tensor(f"{name}.{index}.{k}", shape) for k, shape in shapes.items()
                }
        optimiser.load_state_dict(state)
    training.state_loaded()
    position = header.record["checkpoint"]["position"]
    step = int(checked(position, "step", np.int64))
    seconds, progress = (float(checked(position, name, float)) for name in ("seconds", "progress"))
    require(min(step, seconds, progress) >= 0, "its position is out of range")
    return SchedulePosition(step, seconds, progress)
