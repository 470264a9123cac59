import os
import subprocess
import sys
from pathlib import Path

import pytest

posix_only = pytest.mark.skipif(os.name == "nt", reason="the stand-in programs are shell scripts")


def _program(path, body):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(f"#!/bin/sh\n{body}\n")
    path.chmod(0o755)
    return str(path)


@pytest.fixture
def bare_machine(tmp_path, monkeypatch):
    monkeypatch.setenv("PATH", str(tmp_path / "bin"))
    monkeypatch.setenv("PYENV_ROOT", str(tmp_path / "pyenv"))
    return tmp_path


@posix_only
def test_a_python_without_bpy_gives_way_to_one_with_it(script, bare_machine):
    choose_python = script("interpreters").choose_python
    current = _program(bare_machine / "python", "echo 3 12")
    _program(bare_machine / "bin" / "python3.11", "exit 127")  # an idle pyenv shim
    assert choose_python(current) == current
    other = _program(bare_machine / "pyenv/versions/3.13.2/bin/python", "echo 3 13")
    assert choose_python(current) == other


@posix_only
def test_an_old_python_is_told_what_to_install(script, bare_machine):
    with pytest.raises(SystemExit, match=r"this is 3\.9\. Install Python 3\.11 or 3\.13"):
        script("interpreters").choose_python(_program(bare_machine / "python", "echo 3 9"))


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


@posix_only
def test_pip_runs_again_only_for_a_change_or_after_a_failure(script, tmp_path, capfd):
    environment = script("environment").Environment(tmp_path, pins=["pinned==1"])
    log, broken = tmp_path / "pip.log", tmp_path / "broken"
    _program(
        environment.python,
        f"""case "$*" in
        *version_info*) echo 3 12;;
        *"'bpy'"*) exit 1;;
        "-m pip"*) test -e "{broken}" && exit 1; echo "$5 $7" >> "{log}";;
        esac""",
    )
    (tmp_path / "pyproject.toml").write_text("# one")
    for extras in ([], [], ["dev"], [], ["dev"]):
        environment.prepare(*extras)
    assert log.read_text().splitlines() == ["pinned==1 .", "pinned==1 .[dev]"]
    assert "--blender PATH" in capfd.readouterr().err

    (tmp_path / "pyproject.toml").write_text("# two")
    broken.touch()
    with pytest.raises(SystemExit, match="installation failed"):
        environment.prepare()
    broken.unlink()
    environment.prepare()
    assert len(log.read_text().splitlines()) == 3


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
