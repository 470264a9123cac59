"""A batch on a Dask cluster whose workers share its storage. Dask runs a dead worker's tasks elsewhere."""

import logging
import os
import secrets
from collections.abc import Generator, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING

from neuralpets_core.errors import PetError
from neuralpets_core.progress import Progress, Report

from .gpus import claimed_gpu, usable_gpus
from .job_directory import JobDirectory
from .steps import StepResult, run_step

if TYPE_CHECKING:
    from distributed import Client, Future

_SHARDS_PER_SLOT = 2  # in the whole batch; each opens the model anew, so many animals are split less
_SECONDS_TO_CONNECT = 15
# Dask sets these to limit a task to one core. A step should use all of them.
_SET_BY_DASK = {"OMP_NUM_THREADS": "1", "MKL_NUM_THREADS": "1", "MALLOC_TRIM_THRESHOLD_": "65536"}


@contextmanager
def _connected(address: str) -> Iterator["Client"]:
    try:
        from distributed import Client
    except ImportError as error:
        raise PetError("--scheduler needs Dask. Run `pip install distributed` on every machine.") from error
    logging.getLogger("distributed").setLevel(logging.CRITICAL)
    try:
        client = Client(address, timeout=_SECONDS_TO_CONNECT, set_as_default=False)
    except (OSError, ValueError, TypeError) as error:
        raise PetError(
            f"No Dask scheduler answers at {address} ({error}). Start one with `dask scheduler`, and give "
            "the address that it prints."
        ) from error
    with client:
        yield client


def _step(arguments: list[str], log: Path, batch: Path, *shards: StepResult) -> tuple[StepResult, ...]:
    """Runs on a worker. Returns the shards' results too, with its own last."""
    if not batch.exists():
        problem = f"A worker cannot see {batch.parent}. Mount it at the same path on every machine."
        return *shards, StepResult(error=problem)
    environment = {name: value for name, value in os.environ.items() if _SET_BY_DASK.get(name) != value}
    with claimed_gpu(usable_gpus()) as variables:
        return *shards, run_step(arguments, log, environment=environment | variables)


def _shard(arguments: list[str], log: Path, batch: Path) -> StepResult:
    return _step(arguments, log, batch)[0]


def run_on_cluster(
    directories: Sequence[JobDirectory], address: str, batch: Path, report: Report
) -> Generator[JobDirectory, None, None]:
    """Yields each job as it ends. `batch` is a file that a worker must be able to see."""
    with _connected(address) as client:
        from distributed import as_completed

        if not client.nthreads():
            report(Progress("Waiting for a worker to join"))
            client.wait_for_workers(1)
        shards_per_job = -(-_SHARDS_PER_SLOT * sum(client.nthreads().values()) // len(directories))
        run = secrets.token_hex(4)
        owners: dict[Future, JobDirectory | None] = {}  # None for a shard, which finishes no job
        for number, directory in enumerate(directories):
            # Earlier animals go first, so that pets arrive steadily and not all at the end.
            count, order = min(shards_per_job, directory.max_shards()), {"priority": -number}
            shards = [
                client.submit(
                    _shard,
                    directory.shard_arguments(shard, count),
                    directory.log,
                    batch,
                    key=f"capture-{run}-{number}-{shard}",
                    **order,
                )
                for shard in range(1, count + 1)
            ]
            key = f"train-{run}-{number}"
            last = client.submit(
                _step, directory.convert_arguments(), directory.log, batch, *shards, key=key, **order
            )
            owners |= dict.fromkeys(shards) | {last: directory}
        stage, total = "Capturing and training on the cluster", len(owners)
        report(Progress(stage, 0, total))
        for done, future in enumerate(as_completed(list(owners), loop=client.loop), 1):
            if (owner := owners.pop(future)) is not None:
                try:
                    *earlier, result = future.result()
                except Exception as error:  # whatever a worker, or the loss of one, can raise
                    earlier, result = [], StepResult(error=f"The cluster could not run it: {error!r}.")
                owner.finish(result, earlier)
                yield owner
            report(Progress(stage, done, total))
