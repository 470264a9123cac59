"""Reads the light that falls on an animal: lamps, the world, and the objects round it."""

from .reader import LightingReader, read_lighting

__all__ = ["LightingReader", "read_lighting"]
