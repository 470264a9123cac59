import os
import subprocess
import sys
from pathlib import Path

import pytest

from neuralpets_core.errors import PetError
from neuralpets_core.install import cards

posix_only = pytest.mark.skipif(os.name == "nt", reason="the stand-in programs are shell scripts")
linux_only = pytest.mark.skipif(sys.platform != "linux", reason="the packages are those for Linux")


def _program(path, body):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(f"#!/bin/sh\n{body}\n")
    path.chmod(0o755)
    return str(path)


@pytest.fixture
def bare_machine(tmp_path, monkeypatch):
    monkeypatch.setenv("PATH", str(tmp_path / "bin"))
    monkeypatch.setenv("PYENV_ROOT", str(tmp_path / "pyenv"))
    monkeypatch.delenv("NEURALPETS_BLENDER", raising=False)
    monkeypatch.setattr(cards, "PCI_DEVICES", tmp_path / "pci")
    return tmp_path


@posix_only
def test_a_python_without_bpy_gives_way_to_one_with_it(script, bare_machine):
    choose_python = script("environment").choose_python
    current = _program(bare_machine / "python", "echo 3 12")
    _program(bare_machine / "bin" / "python3.11", "exit 127")  # an idle pyenv shim
    blender = Path(_program(bare_machine / "Blender 5.1" / "blender", ""))
    (bare_machine / "bin" / "blender").symlink_to(blender)
    assert choose_python(bare_machine / "downloads", current) == current
    blenders = _program(blender.parent / "5.1/python/bin/python3.13", "echo 3 13")
    assert choose_python(bare_machine / "downloads", current) == blenders
    other = _program(bare_machine / "pyenv/versions/3.13.2/bin/python", "echo 3 13")
    assert choose_python(bare_machine / "downloads", current) == other


@posix_only
@pytest.mark.parametrize("version", ["3 9", "3 12", "3 14"])
def test_uv_downloads_a_python_or_the_user_is_told_what_to_install(script, bare_machine, version):
    choose_python, downloads = script("environment").choose_python, bare_machine / "downloads"
    current = _program(bare_machine / "python", f"echo {version}")
    _program(bare_machine / "bin" / "uv", "exit 2")
    with pytest.raises(PetError, match=r"needs Python 3\.11 or 3\.13"):
        choose_python(downloads, current)
    ready = _program(bare_machine / "ready/cpython-3.11.9-linux/bin/python3.11", "echo 3 11")
    _program(
        bare_machine / "bin" / "uv",
        f'test "$2" = install && /bin/mv "{bare_machine}/ready" "${{3#--install-dir=}}"',
    )
    assert choose_python(downloads, current) == ready.replace("ready", "downloads")


def test_the_set_up_scripts_need_only_the_standard_library():
    check = "import sys; sys.path.insert(0, 'scripts'); import environment; print(environment.this_machine())"
    printed = subprocess.check_output(
        [sys.executable, "-S", "-c", check], cwd=Path(__file__).parents[2], text=True
    )
    assert printed.startswith("Machine(")


@posix_only
def test_missing_libraries_are_named_with_their_packages(script, bare_machine):
    libraries = script("system_libraries")
    assert libraries.missing_libraries(["libneuralpets-absent.so.1"]) == ["libneuralpets-absent.so.1"]
    assert "libXi.so.6" in libraries.advice(["libXi.so.6"])
    _program(bare_machine / "bin" / "dnf", "")
    assert libraries.advice(["libXi.so.6", "libSM.so.6"]).endswith("sudo dnf install -y libSM libXi")


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux needs system libraries")
@pytest.mark.parametrize("user", [0, 1000])
def test_only_root_installs_libraries(script, bare_machine, monkeypatch, capfd, user):
    libraries = script("system_libraries")
    log = bare_machine / "calls"
    _program(bare_machine / "bin" / "apt-get", f'echo "$@" >> "{log}"')
    monkeypatch.setattr(os, "geteuid", lambda: user)
    monkeypatch.setattr(libraries, "missing_libraries", lambda: [] if log.exists() else ["libXi.so.6"])
    python = Path(_program(bare_machine / "python", ""))
    assert libraries.provide_bpy_libraries(python) == (user == 0)
    if user == 0:
        assert log.read_text().splitlines() == ["update", "install -y --no-install-recommends libxi6"]
    else:
        assert "sudo apt-get install -y --no-install-recommends libxi6" in capfd.readouterr().err


@pytest.fixture
def checkout(script, bare_machine):
    """An environment whose pip only writes down what it is asked to install."""
    environment = script("environment").Environment(bare_machine)
    _program(
        environment.python,
        f"""case "$*" in
        *version_info*) echo 3 12;;
        *"'bpy'"*) exit 1;;
        "-m pip index"*) echo "Available versions: 2.13.0+cpu, 2.13.0+cu126, 2.13.0";;
        "-m pip"*) test -e "{bare_machine}/broken" && exit 1; echo "$6 $8" >> "{bare_machine}/pip.log";;
        esac""",
    )
    (bare_machine / "pyproject.toml").write_text("# one")
    return environment


@linux_only
def test_pip_runs_again_only_for_a_change_or_after_a_failure(checkout, tmp_path, capfd):
    log, broken = tmp_path / "pip.log", tmp_path / "broken"
    for extras in ([], [], ["dev"], [], ["dev"]):
        checkout.prepare(*extras)
    assert log.read_text().splitlines() == ["torch==2.13.0+cpu .", "torch==2.13.0+cpu .[dev]"]
    assert "--blender PATH" in capfd.readouterr().err

    (tmp_path / "pyproject.toml").write_text("# two")
    broken.touch()
    with pytest.raises(SystemExit, match="installation failed"):
        checkout.prepare()
    broken.unlink()
    checkout.prepare()
    assert len(log.read_text().splitlines()) == 3


@linux_only
def test_the_packages_follow_the_card_and_its_driver(checkout, tmp_path):
    for listing in (
        "",
        "GPU-1, 550.54, 8.6, RTX 3080",
        "GPU-1, 580.65, 8.6, RTX 3080",
        "No devices were found",
    ):
        _program(tmp_path / "bin" / "nvidia-smi", f"echo '{listing}'")
        checkout.prepare()
    assert (tmp_path / "pip.log").read_text().splitlines() == [
        "torch==2.13.0+cpu .",
        "torch==2.13.0+cu126 .[cuda12]",
        "torch===2.13.0 .[cuda]",
    ]


def test_mypy_sees_the_source_alone_under_its_installed_names(script, tmp_path):
    lint = script("lint")
    paths = [lint.ROOT / "blender_addon" / "child.py", lint.ROOT / "tests"]
    assert lint.typed_sources(paths, tmp_path) == [tmp_path / "neuralpets_addon" / "child.py"]
    assert tmp_path / "neuralpets" / "cli.py" in lint.typed_sources([lint.ROOT], tmp_path)


def test_lint_fails_on_a_fault_and_passes_without_it(script, tmp_path):
    if not script("environment").Environment().has("ruff"):
        pytest.skip("the checkout has no .venv with ruff")
    file = tmp_path / "sample.py"
    for text, code in (("import os\n", 1), ("x=1\n", 1), ("x = 1\n", 0)):
        file.write_text(text)
        assert subprocess.call([sys.executable, script("lint").__file__, file]) == code
