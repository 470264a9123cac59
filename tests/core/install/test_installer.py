"""The installer, with the real pip, on small wheels that a server on this machine offers."""

import os
import socket
import subprocess
import sys
import threading
import time
import zipfile
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

import pytest

from neuralpets_addon.link.job import ProcessJob
from neuralpets_core.errors import PetError
from neuralpets_core.install.home import Home
from neuralpets_core.install.pip_options import NO_NETWORK, pip_failure, torch_options
from neuralpets_core.install.pip_progress import pip_progress
from neuralpets_core.install.plan import Plan
from neuralpets_core.progress import Progress

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="the stand-in torch is that for Linux")
INSTALLER = """
import pathlib, sys
from neuralpets_core.install.installer import main
sys.exit(main(pathlib.Path(sys.argv.pop(1))))
"""
DEVICE = "import types\ndef choose_device(): return types.SimpleNamespace(name='Abacus', warning='')"


def wheel(folder, name, version, files, scripts=""):
    folder.mkdir(parents=True, exist_ok=True)
    path, info = folder / f"{name}-{version}-py3-none-any.whl", f"{name}-{version}.dist-info"
    files = files | {
        f"{info}/METADATA": f"Metadata-Version: 2.1\nName: {name}\nVersion: {version}\n",
        f"{info}/WHEEL": "Wheel-Version: 1.0\nRoot-Is-Purelib: true\nTag: py3-none-any\n",
        f"{info}/entry_points.txt": f"[console_scripts]\n{scripts}",
        f"{info}/RECORD": "",
    }
    with zipfile.ZipFile(path, "w") as archive:
        for member, content in files.items():
            archive.writestr(member, content)
    return path


def backend(folder, version, api=""):
    files = {
        "neuralpets/api.py": f"{api}\ndef main(): print('{version}')",
        "neuralpets/kernels/device.py": DEVICE,
    }
    return wheel(folder, "neuralpets", version, files, "neuralpets = neuralpets.api:main")


class Wheels(SimpleHTTPRequestHandler):
    """While `server.flowing` is clear, it stops half way through torch."""

    def copyfile(self, source, output):
        if self.path.endswith(".whl") and "torch-" in self.path:
            for _ in range(10):  # slowly, since pip reports only a few times a second
                output.write(source.read(300_000))
                self.server.flowing.wait(0.3)
            self.server.flowing.wait(120)
        super().copyfile(source, output)

    def log_message(self, *_):
        pass


@pytest.fixture
def server(tmp_path, monkeypatch):
    """pip and the installer are pointed at it alone."""
    wheel(tmp_path / "www/simple/torch", "torch", "2.13.0", {})
    wheel(tmp_path / "www/cpu/torch", "torch", "2.13.0+cpu", {"torch/data": os.urandom(6_000_000)})
    with ThreadingHTTPServer(("127.0.0.1", 0), partial(Wheels, directory=tmp_path / "www")) as server:
        server.flowing, server.handle_error = threading.Event(), lambda *_: None
        threading.Thread(target=server.serve_forever, daemon=True).start()
        server.pip_variables, address = dict(os.environ), f"http://127.0.0.1:{server.server_port}"
        for name in [name for name in os.environ if name.startswith("PIP_")]:
            monkeypatch.delenv(name)
        monkeypatch.setenv("PIP_CONFIG_FILE", os.devnull)
        monkeypatch.setenv("PIP_DISABLE_PIP_VERSION_CHECK", "1")
        monkeypatch.setenv("PIP_INDEX_URL", f"{address}/simple")
        monkeypatch.setenv("NEURALPETS_TORCH_INDEX", address)
        monkeypatch.setenv("NEURALPETS_TORCH_BUILD", "cpu")
        monkeypatch.setenv("NEURALPETS_HOME", str(tmp_path / "Zoë's backend"))
        yield server
        server.flowing.set()
        server.shutdown()


def start(source, *options):
    return ProcessJob([sys.executable, "-c", INSTALLER, str(source), "--json", *options])


def wait(job, condition=lambda: False):
    deadline = time.monotonic() + 300
    while job.poll() or (job.is_active and not condition()):
        assert time.monotonic() < deadline
        time.sleep(0.05)
    return job


def environments():
    return [path.name for path in Home().folder.glob("env-*")]


def test_torch_comes_from_pips_sources_before_pytorchs_index(server, tmp_path):
    options, warning = torch_options(sys.executable, Plan("linux", "cpu"))
    assert options == ["torch==2.13.0+cpu", f"--find-links={os.environ['NEURALPETS_TORCH_INDEX']}/cpu/torch/"]
    assert not warning
    with pytest.raises(PetError, match=r"2\.13\.0\+cu126 was not found at"):
        torch_options(sys.executable, Plan("linux", "cu126"))
    (built,) = (tmp_path / "www/cpu/torch").iterdir()
    moved = built.rename(tmp_path / built.name)
    options, warning = torch_options(sys.executable, Plan("linux", "cpu"))
    assert options == ["torch==2.13.0"] and "about 3 GB" in warning
    moved.rename(tmp_path / "www/simple/torch" / built.name)
    assert torch_options(sys.executable, Plan("linux", "cpu")) == (["torch==2.13.0+cpu"], "")


def test_with_no_network_it_says_so_and_leaves_no_environment(server, tmp_path, monkeypatch):
    with socket.socket() as silent:
        silent.bind(("127.0.0.1", 0))
        monkeypatch.setenv("PIP_INDEX_URL", f"http://127.0.0.1:{silent.getsockname()[1]}/simple")
        job = wait(start(backend(tmp_path, "1")))
    assert (job.state, job.error, environments()) == ("failed", NO_NETWORK, [])


def test_a_folder_of_other_files_and_a_busy_one_are_left_alone(server, tmp_path):
    (own := Home().folder / "bin" / "my program").parent.mkdir(parents=True)
    own.touch()
    assert "holds other files" in wait(start("unused", "--remove")).error and own.exists()
    own.unlink()
    own.parent.rmdir()
    with Home().locked():
        assert "Another Blender or terminal" in wait(start("unused")).error


def test_remove_deletes_the_environment_of_the_first_release_too(tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path))
    monkeypatch.delenv("NEURALPETS_HOME", raising=False)
    subprocess.run([sys.executable, "-m", "venv", "--without-pip", Home().folder], check=True)
    Home().program.touch()
    Home().remove()
    assert not any(tmp_path.iterdir()) and Path(sys.executable).exists()


@pytest.mark.slow
def test_cancel_install_failed_and_killed_updates_and_removal(server, tmp_path):
    fetch_pip = [sys.executable, "-m", "pip", "download", "-q", "pip", "-d", tmp_path / "www/simple/pip"]
    subprocess.run(fetch_pip, env=server.pip_variables, check=True)
    first, home = backend(tmp_path, "1"), Home()

    def half_downloaded(source):
        server.flowing.clear()
        job = start(source)
        wait(job, lambda: job.progress.stage.startswith("Downloading") and job.progress.done >= 2)
        assert job.is_active and job.progress.done <= 3, job.error
        return job

    def version():
        return subprocess.check_output([home.program], text=True).strip()

    job = half_downloaded(first)
    job.cancel()
    assert (wait(job).state, environments(), home.program.exists()) == ("stopped", [], False)
    server.flowing.set()
    assert "works on: Abacus" in wait(start(first)).result["summary"] and version() == "1"

    job = wait(start(backend(tmp_path, "2", "raise OSError('no DLL')")))
    assert "does not work (OSError: no DLL)" in job.error and version() == "1"
    job = half_downloaded(backend(tmp_path, "3"))
    job.process.kill()
    assert wait(job).state == "failed" and version() == "1" and len(environments()) == 2
    server.flowing.set()
    assert wait(start(backend(tmp_path, "4"))).state == "done" and version() == "4"
    assert environments() == [home.installed().environment]

    assert wait(start("unused", "--remove")).state == "done" and not home.folder.exists()


def test_progress_counts_finished_cached_and_running_downloads(tmp_path):
    printed = (
        "  Downloading torch-2.whl.metadata (30 kB)\n"
        "Using cached numpy-1.whl (18.0 MB)\n"
        "Downloading scipy-1.whl (35.0 MB)\nProgress 0 of 35000000\nProgress 35000000 of 35000000\n"
        "Downloading torch-2.whl (2.0 GB)\nProgress 0 of 2000000000\nProgress 7000000 of 2000000000\n"
    )
    assert pip_progress(printed, 2400, tmp_path) == Progress("Downloading (MB)", 60, 2400)
    (tmp_path / "lib/python3.11/site-packages/numpy-1.dist-info").mkdir(parents=True)
    printed += "Installing collected packages: numpy, scipy, torch\n"
    assert pip_progress(printed, 2400, tmp_path) == Progress("Unpacking", 1, 3)


@pytest.mark.parametrize(
    ("printed", "cause"),
    [
        (
            "ERROR: Could not install packages due to an OSError: [Errno 28] No space left on device",
            "disk is full",
        ),
        ("WARNING: connection broken by 'SSLError(CERTIFICATE_VERIFY_FAILED)'", "PIP_CERT"),
        ("ERROR: No matching distribution found for xatlas\n\nhint: none", "found for xatlas"),
        ("", "pip printed nothing"),
    ],
)
def test_a_failure_of_pip_is_named(printed, cause):
    assert cause in pip_failure(printed)
