"""Data-parallel training: each process renders its own view, and gradients are averaged."""

import os
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from datetime import timedelta
from typing import Any

import torch
from torch import Tensor, distributed

from neuralpets_core.errors import PetError

from ..kernels.march import VoxelGradient

_TIMEOUT = timedelta(hours=6)  # the others wait while rank 0 builds the volume and learns hair dynamics


class LostPeer(PetError):
    """Another process of the group has ended."""


@contextmanager
def _reporting_lost_peers() -> Iterator[None]:
    try:
        yield
    except RuntimeError as error:
        raise LostPeer(
            "Another process of this training has stopped. Mend what its message names, and go on from the "
            "last checkpoint with --resume."
        ) from error


@dataclass(frozen=True)
class ProcessGroup:
    rank: int = 0
    size: int = 1

    @property
    def is_main(self) -> bool:
        """Only the main process writes files."""
        return self.rank == 0

    def average(self, tensors: Sequence[Tensor]) -> None:
        """In place. They may be on different devices, as the hair's networks stay on the CPU."""
        if self.size == 1:
            return
        for device in dict.fromkeys(tensor.device for tensor in tensors):
            alike = [tensor for tensor in tensors if tensor.device == device]
            flat = torch.cat([tensor.reshape(-1) for tensor in alike]) / self.size
            with _reporting_lost_peers():
                distributed.all_reduce(flat)
            for tensor, part in zip(alike, flat.split([tensor.numel() for tensor in alike]), strict=True):
                tensor.copy_(part.view(tensor.shape))

    def average_voxels(self, gradient: VoxelGradient) -> None:
        """Only the bricks that some process's rays reached are sent."""
        if self.size == 1:
            return
        with _reporting_lost_peers():
            distributed.all_reduce(gradient.touched, distributed.ReduceOp.MAX)
            touched = gradient.touched.nonzero()[:, 0]
            rows = gradient.values.index_select(0, touched).div_(self.size)
            distributed.all_reduce(rows)
        gradient.values.index_copy_(0, touched, rows)

    def mean(self, *values: float) -> list[float]:
        """Each value's mean over the processes. It also acts as a barrier."""
        shared = torch.tensor(values, dtype=torch.float64)
        self.average([shared])
        return shared.tolist()


SINGLE_PROCESS = ProcessGroup()


def under_torchrun() -> bool:
    return "TORCHELASTIC_RUN_ID" in os.environ and os.environ.get("WORLD_SIZE", "1") != "1"


@contextmanager
def torchrun_group(device: str) -> Iterator[ProcessGroup]:
    """The group that torchrun started, with a GPU each if there are any. Otherwise a single process."""
    if not under_torchrun():
        yield SINGLE_PROCESS
        return
    on_gpus = device != "cpu" and torch.cuda.is_available()
    if on_gpus:
        torch.cuda.set_device(int(os.environ["LOCAL_RANK"]) % torch.cuda.device_count())
    with joined_group(on_gpus) as group:
        yield group


@contextmanager
def joined_group(on_gpus: bool, **rendezvous: Any) -> Iterator[ProcessGroup]:
    """`rendezvous` goes to `init_process_group`, which otherwise reads torchrun's variables."""
    with_nccl = on_gpus and distributed.is_nccl_available()
    with _reporting_lost_peers():
        distributed.init_process_group(
            "cpu:gloo,cuda:nccl" if with_nccl else "gloo", timeout=_TIMEOUT, **rendezvous
        )
    try:
        yield ProcessGroup(distributed.get_rank(), distributed.get_world_size())
    finally:
        distributed.destroy_process_group()
