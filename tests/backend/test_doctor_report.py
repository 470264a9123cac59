import json
from pathlib import Path

import pytest

from neuralpets.cli import main
from neuralpets.kernels.cpu import CpuKernels
from neuralpets.kernels.source import signatures


@pytest.fixture(autouse=True)
def without_starting_blender(monkeypatch):
    monkeypatch.setattr("neuralpets.pipeline.doctor._check_blender", lambda _: f"in {Path.home()}/blender")


def test_the_report_checks_and_times_every_kernel(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    assert main(["doctor", "--report"]) == 0
    text = (tmp_path / "neuralpets-report.json").read_text()
    report = json.loads(text)
    assert report["kernels"]["unchecked"] == [], "add a check to neuralpets/diagnostics/checks.py"
    assert report["ok"] and set(report["kernels"]["timings"]) == set(signatures())
    assert any(package.startswith("torch ") for package in report["machine"]["packages"])
    assert "in ~/blender" in text and f"{Path.home()}/" not in text
    assert "Report: neuralpets-report.json" in capsys.readouterr().out


def test_a_wrong_kernel_and_one_that_raises_are_named(tmp_path, monkeypatch, capsys):
    launch = CpuKernels.launch

    def faulty(self, name, count, **arguments):
        if name == "step_nodes":
            raise RuntimeError("illegal address")
        launch(self, name, count, **arguments)
        if name == "march_backward":
            arguments["voxel_gradient"].mul_(1.02)

    monkeypatch.setattr(CpuKernels, "launch", faulty)
    assert main(["doctor", "--device=cpu", f"--report={tmp_path / 'a.json'}"]) == 1
    assert "wrong results (march, optimiser)" in capsys.readouterr().err
    report = json.loads((tmp_path / "a.json").read_text())
    assert not report["ok"] and "illegal address" in report["kernels"]["checks"]["optimiser"]["exception"]
