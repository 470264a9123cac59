"""Fixtures for a registered add-on. They also work under another bpy than the backend's."""

import importlib.util
import os
import shutil
import sys
from pathlib import Path

import pytest
import tiny_animal
from quadrupeds import armature

import neuralpets_addon


@pytest.fixture(scope="session")
def tiny_pet(request):
    configured = os.environ.get("NEURALPETS_TEST_PET")
    return Path(configured) if configured else request.getfixturevalue("converted") / "tiny.pet"


@pytest.fixture(scope="session")
def this_blender(tmp_path_factory):
    """If the backend is in another environment, it gets this bpy as it would get the user's Blender."""
    import bpy

    if not importlib.util.find_spec("neuralpets"):
        program = tmp_path_factory.mktemp("program") / "blender"
        program.write_text(f'#!/bin/sh\nfor script; do :; done\nexec "{sys.executable}" -P "$script"\n')
        program.chmod(0o755)
        bpy.app.binary_path = str(program)


@pytest.fixture
def rig(this_blender):
    """The tiny animal's armature, in a session with the whole add-on registered."""
    rig = tiny_animal.create()
    neuralpets_addon.register()
    yield rig
    neuralpets_addon.unregister()


@pytest.fixture
def dog():
    """A bare armature that can walk, with the add-on registered."""
    rig = armature()
    neuralpets_addon.register()
    yield rig
    neuralpets_addon.unregister()


@pytest.fixture(scope="session")
def _idle_backend():
    """Holds one backend between tests, which saves loading torch for each."""
    idle = []
    yield idle
    for connection in idle:
        connection.close()


@pytest.fixture(scope="session")
def _gpu():
    from neuralpets_addon.groom.offscreen import start_gpu

    start_gpu()


@pytest.fixture
def bound(_gpu, rig, tiny_pet, tmp_path, _idle_backend):
    """The armature, with a copy of its pet bound and a GPU to draw with."""
    from neuralpets_addon.live import binding
    from neuralpets_addon.live.overlay import overlay

    supervisor = overlay.stream.supervisor
    supervisor.connection = _idle_backend.pop() if _idle_backend else None
    binding.bind(rig, Path(shutil.copy(tiny_pet, tmp_path / "füchs chen.pet")))
    yield rig
    if supervisor.connection and supervisor.connection.is_idle:
        _idle_backend.append(supervisor.connection)
        supervisor.connection = None
