"""Training on several GPUs of one machine, without torchrun.

The processes meet through a file. torchrun's TCP store needs libuv, which torch for Windows lacks.
"""

import multiprocessing
import os
import signal
import sys
import tempfile
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from multiprocessing.connection import Connection
from pathlib import Path

import torch
from torch import distributed

from neuralpets_core.devices import announce_device, reporting_devices
from neuralpets_core.errors import PetError
from neuralpets_core.progress import ignore_progress

from ..kernels.device import load_kernels
from .process_group import LostPeer, ProcessGroup, joined_group, under_torchrun

Work = Callable[[ProcessGroup], None]


@contextmanager
def local_group(size: int, device: str, work: Work) -> Iterator[ProcessGroup]:
    """This process becomes the main one, and `size - 1` others each run `work`, which must be picklable."""
    if under_torchrun():
        raise PetError("torchrun starts the processes itself. Leave out --gpus.")
    if device != "cpu":
        load_kernels("cuda")
        if size > (found := torch.cuda.device_count()):
            raise PetError(f"Cannot train on {size} GPUs: this machine has {found}. Lower --gpus.")
    context, workers, pipes = multiprocessing.get_context("spawn"), [], []
    with tempfile.TemporaryDirectory(prefix="neuralpets-group-", ignore_cleanup_errors=True) as folder:
        store = str(Path(folder, "store"))
        try:
            for rank in range(1, size):
                ours, theirs = context.Pipe(duplex=False)
                arguments = theirs, store, ProcessGroup(rank, size), device, work
                workers.append(context.Process(target=_worker, args=arguments, daemon=True))
                workers[-1].start()
                theirs.close()
                pipes.append(ours)
            for pipe in pipes:  # one that failed would leave the others waiting for it
                _require_started(pipe)
            announce_device(f"Training in {size} processes" + ", one on each GPU" * (device != "cpu"))
            with _joined(store, ProcessGroup(0, size), device) as group:
                yield group
        finally:
            for worker in workers:
                worker.kill()  # only the main process has anything to save
                worker.join()


def _require_started(pipe: Connection) -> None:
    try:
        problem = pipe.recv()
    except EOFError:
        problem = "It ended at once. Run `neuralpets doctor`."
    if problem:
        raise PetError(f"A training process could not start. {problem}")


@contextmanager
def _joined(store: str, group: ProcessGroup, device: str) -> Iterator[ProcessGroup]:
    threads = torch.get_num_threads()
    torch.set_num_threads(max(threads // group.size, 1))
    try:
        file_store = distributed.FileStore(store, group.size)
        with joined_group(
            device != "cpu", store=file_store, rank=group.rank, world_size=group.size
        ) as joined:
            yield joined
    finally:
        torch.set_num_threads(threads)


def _worker(started: Connection, store: str, group: ProcessGroup, device: str, work: Work) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the main process saves first, and then ends this one
    threading.Thread(target=_exit_with_parent, daemon=True).start()
    with reporting_devices(ignore_progress):
        try:
            if device != "cpu":
                torch.cuda.set_device(group.rank)
            load_kernels("cpu" if device == "cpu" else "cuda")
        except PetError as error:
            return started.send(str(error))
        started.send("")
        try:
            with suppress(LostPeer), _joined(store, group, device) as joined:
                work(joined)
        except PetError as error:
            sys.exit(f"neuralpets: {error}")


def _exit_with_parent() -> None:
    if parent := multiprocessing.parent_process():
        parent.join()
        os._exit(1)
