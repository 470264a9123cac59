"""Trains a controller, with checkpoints to resume from."""

import hashlib
import json
import math
import time
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import asdict, dataclass, replace
from pathlib import Path

import torch
from safetensors import SafetensorError, safe_open
from safetensors.torch import save

from neuralpets_core.errors import PetError
from neuralpets_core.formats.files import atomic_write, require_file_name, require_writable
from neuralpets_core.motion.figure import LANDMARKS, Clip
from neuralpets_core.motion.model import FORMAT_VERSION, MotionModel, save_model
from neuralpets_core.progress import Progress, Report, ignore_progress

from .examples import TrainingSet, gather_examples
from .losses import RolloutLosses

_LEARNING_RATE = 3e-3
_SECONDS_BETWEEN_CHECKPOINTS = 20.0
_CHECKPOINT_STRIDE = 50


@dataclass(frozen=True)
class ControllerSettings:
    iterations: int = 12_000
    experts: int = 4
    width: int = 160
    mirror: bool = True
    seed: int = 0


def checkpoint_path(output: Path) -> Path:
    return output.with_name(output.name + ".checkpoint")


class _Run:
    """Everything that changes as training goes on."""

    def __init__(self, losses: RolloutLosses, settings: ControllerSettings) -> None:
        torch.manual_seed(settings.seed)
        self.losses, self.iteration, self._total = losses, 0, settings.iterations
        self.networks = losses.new_networks(settings.experts, settings.width)
        self._optimiser = torch.optim.AdamW(self.networks.parameters(), betas=(0.9, 0.98), fused=True)

    def advance(self) -> float:
        warm_up = min((self.iteration + 1) / 100, 1.0)
        decay = 0.5 + 0.5 * math.cos(math.pi * self.iteration / self._total)
        self._optimiser.param_groups[0]["lr"] = _LEARNING_RATE * warm_up * decay
        loss = self.losses.pose_loss(self.networks, self.iteration) + self.losses.phase_loss(self.networks)
        self._optimiser.zero_grad()
        loss.backward()
        self._optimiser.step()
        self.iteration += 1
        return loss.item()

    def snapshot(self, identity: str) -> bytes:
        tensors = {f"networks/{name}": tensor for name, tensor in self.networks.state_dict().items()}
        for index, state in self._optimiser.state_dict()["state"].items():
            tensors |= {f"optimiser/{index}/{name}": tensor for name, tensor in state.items()}
        tensors |= {"rows": torch.tensor(self.losses.rows), "poses": torch.tensor(self.losses.poses)}
        random = json.dumps(self.losses.random.bit_generator.state)
        return save(tensors, {"identity": identity, "iteration": str(self.iteration), "random": random})

    def restore(self, path: Path, identity: str) -> None:
        try:
            with safe_open(path, "pt") as file:
                notes, names = file.metadata() or {}, file.keys()
                tensors = {name: file.get_tensor(name).clone() for name in names}
        except (SafetensorError, OSError) as error:
            raise PetError(f"The checkpoint {path} is damaged. Train without --resume.") from error
        if notes.get("identity") != identity:
            raise PetError(
                f"The checkpoint {path} is of other clips or settings. Give the same ones, or train "
                "without --resume."
            )
        self.networks.load_state_dict(
            {name: tensors[f"networks/{name}"] for name in self.networks.state_dict()}
        )
        optimiser = self._optimiser.state_dict()
        for name, tensor in tensors.items():
            if name.startswith("optimiser/"):
                _, index, key = name.split("/")
                optimiser["state"].setdefault(int(index), {})[key] = tensor
        self._optimiser.load_state_dict(optimiser)
        self.losses.rows, self.losses.poses = tensors["rows"].numpy(), tensors["poses"].numpy()
        self.losses.random.bit_generator.state = json.loads(notes["random"])
        self.iteration = int(notes["iteration"])


def train_controller(
    clips: Sequence[Clip],
    output: Path,
    settings: ControllerSettings,
    resume: bool = False,
    report: Report = ignore_progress,
) -> MotionModel:
    """Write a controller to `output`. A stopped run leaves a checkpoint beside it, for `resume`."""
    require_writable(output.parent)
    if output.is_dir():
        raise PetError(f"{output} is a folder. Give -o the name of a file, such as dog.motion.")
    require_file_name(checkpoint_path(output))
    report(Progress("Finding contacts, phases and actions"))
    return train_on_set(gather_examples(clips, settings.mirror), output, settings, resume, report)


def _identity(version: int, examples: TrainingSet, settings: ControllerSettings) -> str:
    return hashlib.sha256(
        json.dumps([version, asdict(settings)]).encode() + examples.poses.tobytes()
    ).hexdigest()


def _stored_identity(checkpoint: Path) -> str | None:
    with suppress(SafetensorError, OSError), safe_open(checkpoint, "pt") as file:
        return (file.metadata() or {}).get("identity")
    return None


def train_on_set(
    examples: TrainingSet,
    output: Path,
    settings: ControllerSettings,
    resume: bool = False,
    report: Report = ignore_progress,
) -> MotionModel:
    """As `train_controller`, from motion that is already labelled."""
    identity, checkpoint = _identity(FORMAT_VERSION, examples, settings), checkpoint_path(output)
    if resume:  # a run that was begun in format 1 is finished in it
        landmarks_only = replace(examples, poses=examples.poses[:, :LANDMARKS])
        if _stored_identity(checkpoint) == (old := _identity(1, landmarks_only, settings)):
            examples, identity = landmarks_only, old
    run = _Run(RolloutLosses(examples, settings.seed), settings)
    if resume and checkpoint.exists():
        run.restore(checkpoint, identity)
    elif resume:
        report(Progress("Training", warning=f"There is no {checkpoint}, so training starts afresh."))
    _iterate(run, settings.iterations, checkpoint, identity, report)
    model = MotionModel(
        examples.repertoire, run.networks.arrays() | {"stand": examples.stand, "bounds": examples.bounds}
    )
    save_model(model, output)
    checkpoint.unlink(missing_ok=True)
    return model


def _iterate(run: _Run, total: int, checkpoint: Path, identity: str, report: Report) -> None:
    def write(snapshot: bytes) -> None:
        with atomic_write(checkpoint) as scratch:
            scratch.write_bytes(snapshot)

    # Ctrl-C can land halfway through an update, so what it saves is the last whole state.
    snapshot, written_at = run.snapshot(identity), time.monotonic()
    try:
        while run.iteration < total:
            losses = [run.advance() for _ in range(min(_CHECKPOINT_STRIDE, total - run.iteration))]
            snapshot = run.snapshot(identity)
            if time.monotonic() - written_at > _SECONDS_BETWEEN_CHECKPOINTS:
                write(snapshot)
                written_at = time.monotonic()
            report(Progress("Training", run.iteration, total, f"loss {sum(losses) / len(losses):.4f}"))
    except KeyboardInterrupt:
        write(snapshot)
        raise KeyboardInterrupt("Run the same command with --resume to go on.") from None
