"""Setting Blender's properties, for good or inside a block."""

from collections.abc import Iterator
from contextlib import contextmanager


def set_known(owner: object, **values: object) -> None:
    """Set those of the properties that this version of Blender has."""
    for name, value in values.items():
        if hasattr(owner, name):
            setattr(owner, name, value)


@contextmanager
def overriding(owner: object, **values: object) -> Iterator[None]:
    """Set properties inside the block, and put the old values back after it."""
    previous = {name: getattr(owner, name) for name, value in values.items() if getattr(owner, name) != value}
    try:
        for name in previous:
            setattr(owner, name, values[name])
        yield
    finally:
        for name, value in reversed(previous.items()):
            setattr(owner, name, value)
