"""Shares a machine's GPUs out among the steps that run on it, also between Dask workers."""

import os
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from itertools import count
from pathlib import Path

from neuralpets_core.file_lock import try_lock
from neuralpets_core.install.cards import find_cards
from neuralpets_core.install.plan import build_for

_VISIBLE = "CUDA_VISIBLE_DEVICES"


def usable_gpus() -> list[str]:
    """As CUDA_VISIBLE_DEVICES names them. If that is set, only those that it lists."""
    if (visible := os.environ.get(_VISIBLE)) is not None:
        return [name.strip() for name in visible.split(",") if name.strip()]
    return [card.uuid for card in find_cards() if build_for(card) != "cpu"]


@contextmanager
def claimed_gpu(gpus: Sequence[str]) -> Iterator[dict[str, str]]:
    """The variables that hold a process, with its Cycles, to the GPU that has the fewest steps."""
    variables = {}
    with ExitStack() as stack:
        if len(gpus) > 1:
            with suppress(OSError):  # with no writable folder, steps share the first GPU
                variables[_VISIBLE] = _lock_first_free_slot(gpus, stack)
        yield variables


def _lock_first_free_slot(gpus: Sequence[str], stack: ExitStack) -> str:
    folder = Path(tempfile.gettempdir(), f"neuralpets-gpus-{getattr(os, 'getuid', str)()}")
    folder.mkdir(mode=0o700, exist_ok=True)
    slots = ((gpu, folder / f"{gpu.replace('/', '-')}.{slot}") for slot in count() for gpu in gpus)
    return next(gpu for gpu, path in slots if try_lock(stack.enter_context(path.open("a"))))
