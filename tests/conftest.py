import atexit
import os
import signal
import sys
from pathlib import Path

import pytest

# A shell's background jobs ignore Ctrl-C, and the processes that tests interrupt would inherit that.
signal.signal(signal.SIGINT, signal.default_int_handler)


def _leave(status):
    sys.stdout.flush()
    sys.stderr.flush()
    os._exit(status)


def pytest_sessionfinish(exitstatus):
    if "bpy" in sys.modules:  # it can hang or crash while it shuts down
        atexit.register(_leave, int(exitstatus))


@pytest.fixture(scope="session")
def shared_data():
    """Public test data, which is no part of the checkout."""
    folder = Path(os.environ.get("NEURALPETS_TEST_DATA") or Path(__file__).parents[2] / "shared" / "data")
    if not folder.is_dir():
        pytest.skip(f"the public test data is not at {folder}; set NEURALPETS_TEST_DATA")
    return folder


@pytest.fixture(scope="session")
def windowed_blender():
    """Starts Blender on a 1600 x 900 X screen, with `xdotool` and `grab-screen` on its PATH."""
    command = os.environ.get("NEURALPETS_TEST_WINDOWED_BLENDER")
    if not command:
        pytest.skip("set NEURALPETS_TEST_WINDOWED_BLENDER to a command that starts Blender with a window")
    return command


def _convert(folder, *options):
    import tiny_animal
    from command_line import TINY_CAPTURE, neuralpets

    model = tiny_animal.build(folder / "tiny ü.blend")
    result = neuralpets(
        "convert", model, "-o", folder / "tiny.pet", *TINY_CAPTURE, "--resolution=48", *options, "--json"
    )
    (folder / "result.json").write_text(result.stdout)
    return folder


@pytest.fixture(scope="session")
def converted(tmp_path_factory):
    """A folder where the command line has turned "tiny ü.blend" into tiny.pet, by way of tiny.dataset."""
    return _convert(tmp_path_factory.mktemp("converted"), "--steps=100")


@pytest.fixture(scope="session")
def converted_volume(tmp_path_factory):
    """The same, with a volume pet."""
    return _convert(tmp_path_factory.mktemp("converted_volume"), "--steps=300", "--representation=volume")
