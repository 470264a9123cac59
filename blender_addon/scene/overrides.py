"""Changing Blender's settings for a while."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any


def set_known(owner: Any, **values: Any) -> None:
    """Set those of the properties that this version of Blender has."""
    for name, value in values.items():
        if hasattr(owner, name):
            setattr(owner, name, value)


@contextmanager
def overriding(owner: Any, **values: Any) -> Iterator[None]:
    """Set properties inside the block, and put the old values back after it."""
    before = {name: getattr(owner, name) for name, value in values.items() if getattr(owner, name) != value}
    try:
        for name in before:
            setattr(owner, name, values[name])
        yield
    finally:
        for name, value in reversed(before.items()):
            setattr(owner, name, value)
