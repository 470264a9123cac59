"""The processes that train one pet together under torchrun. Each learns from a view of its own, they
average their gradients, and all take the same step."""

import os
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from datetime import timedelta

import torch
from torch import Tensor, distributed

from neuralpets_core.errors import PetError

from ..kernels.march import VoxelGradient

_PATIENCE = timedelta(hours=6)  # the others wait while the first builds the volume and learns hair dynamics


@contextmanager
def _together() -> Iterator[None]:
    try:
        yield
    except RuntimeError as error:
        raise PetError(
            "Another process of this training has stopped. Mend what its message names, and go on from the "
            "last checkpoint with --resume."
        ) from error


@dataclass(frozen=True)
class Team:
    rank: int = 0
    size: int = 1

    @property
    def leads(self) -> bool:
        """The leader alone writes files."""
        return self.rank == 0

    def average(self, tensors: Sequence[Tensor]) -> None:
        """In place."""
        if self.size == 1:
            return
        flat = torch.cat([tensor.reshape(-1) for tensor in tensors]) / self.size
        with _together():
            distributed.all_reduce(flat)
        for tensor, part in zip(tensors, flat.split([tensor.numel() for tensor in tensors]), strict=True):
            tensor.copy_(part.view(tensor.shape))

    def average_voxels(self, gradient: VoxelGradient) -> None:
        """Only the bricks that someone's rays reached are sent."""
        if self.size == 1:
            return
        with _together():
            distributed.all_reduce(gradient.touched, distributed.ReduceOp.MAX)
            reached = gradient.touched.nonzero()[:, 0]
            rows = gradient.values.index_select(0, reached).div_(self.size)
            distributed.all_reduce(rows)
        gradient.values.index_copy_(0, reached, rows)

    def agree(self, *numbers: float) -> list[float]:
        """The mean of each. It also makes everyone wait for the last."""
        shared = torch.tensor(numbers, dtype=torch.float64)
        self.average([shared])
        return shared.tolist()


ALONE = Team()


def under_torchrun() -> bool:
    return "TORCHELASTIC_RUN_ID" in os.environ and os.environ.get("WORLD_SIZE", "1") != "1"


@contextmanager
def torchrun_team(device: str) -> Iterator[Team]:
    """The team that torchrun started, with a GPU each if there are any; else this process alone."""
    if not under_torchrun():
        yield ALONE
        return
    on_gpus = device != "cpu" and torch.cuda.is_available()
    if on_gpus:
        torch.cuda.set_device(int(os.environ["LOCAL_RANK"]) % torch.cuda.device_count())
    with_nccl = on_gpus and distributed.is_nccl_available()
    with _together():
        distributed.init_process_group("cpu:gloo,cuda:nccl" if with_nccl else "gloo", timeout=_PATIENCE)
    try:
        yield Team(distributed.get_rank(), distributed.get_world_size())
    finally:
        distributed.destroy_process_group()
