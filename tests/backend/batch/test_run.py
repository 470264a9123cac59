"""Whole batches, with real processes and real Dask workers."""

import json
import shutil
import subprocess
import sys
import threading
import time
from contextlib import ExitStack

import pytest
import tiny_animal
from command_line import command

from neuralpets.batch.gpus import claimed_gpu
from neuralpets.batch.run import batch
from neuralpets.batch.steps import StepResult, run_step
from neuralpets.batch.summary import write_summary
from neuralpets_core.errors import PetError
from neuralpets_core.formats.dataset import read_dataset
from neuralpets_core.progress import Progress

QUICK = {"views": 4, "held_out_views": 1, "size": 32, "held_out_samples": 4, "steps": 5, "resolution": 16}


@pytest.fixture
def herd(tmp_path):
    (folder := tmp_path / "herd").mkdir()
    tiny_animal.create(strands=300)
    tiny_animal.save(folder / "-tiny & 'ü'.blend")
    return folder


def statuses(summary):
    return [animal["status"] for animal in summary["animals"]]


def test_a_bad_animal_stops_nothing_and_a_second_run_skips_what_is_done(herd, tmp_path):
    (herd / "-bad.glb").write_text("no model")
    out, options = tmp_path / "out", [f"--{name.replace('_', '-')}={value}" for name, value in QUICK.items()]
    result = subprocess.run(
        command("batch", herd, "-o", out, *options, "--json"), capture_output=True, text=True
    )
    assert (
        result.returncode == 1
        and "1 of 2 animals failed" in result.stderr
        and "Traceback" not in result.stderr
    )
    summary = json.loads(result.stdout)
    bad, good = summary["animals"]
    assert summary == json.loads((out / "summary.json").read_text())
    assert statuses(summary) == ["failed", "converted"] and "-bad.glb: it is damaged" in bad["error"]
    assert good["label"] == "-tiny & 'ü'.blend" and good["scores"]["psnr"] > 10 and good["seconds"] > 0
    assert all((out / good[name]).is_file() for name in ("pet", "picture", "thumbnail"))

    (herd / "-bad.glb").unlink()
    stamp = (out / good["pet"]).stat().st_mtime_ns
    assert batch(herd, out, QUICK)["animals"] == [good | {"status": "skipped"}]
    assert (out / good["pet"]).stat().st_mtime_ns == stamp
    views = {path: path.stat().st_mtime_ns for path in out.rglob("*.exr")}
    assert statuses(batch(herd, out, QUICK | {"steps": 6})) == ["converted"]
    assert views == {path: path.stat().st_mtime_ns for path in out.rglob("*.exr")}


@pytest.fixture
def many_jobs(tmp_path):
    (tmp_path / "a.glb").touch()
    (tmp_path / "jobs.toml").write_text('[[job]]\nmodel = "a.glb"\n' * 200)
    return tmp_path / "jobs.toml"


def saved_summary(folder):
    return json.loads((folder / "summary.json").read_text())


def test_quick_jobs_do_not_each_rewrite_the_summary(many_jobs, tmp_path, monkeypatch):
    writes = []
    monkeypatch.setattr(
        "neuralpets.batch.summary.write_summary", lambda *given: writes.append(1) or write_summary(*given)
    )
    monkeypatch.setattr("neuralpets.batch.local.run_step", lambda *_: StepResult(error="No."))
    result = batch(many_jobs, tmp_path)
    assert result["failed"] == 200 and result == saved_summary(tmp_path) and len(writes) < 20


def test_the_summary_catches_up_during_a_long_job_and_on_ctrl_c(many_jobs, tmp_path, monkeypatch):
    failed_so_far = []

    def step(arguments, log, report):
        if len(failed_so_far) == 3:
            time.sleep(1.1)
            report(Progress("Training"))
        failed_so_far.append(saved_summary(tmp_path)["failed"])
        if len(failed_so_far) == 6:
            raise KeyboardInterrupt
        return StepResult(error="No.")

    monkeypatch.setattr("neuralpets.batch.local.run_step", step)
    with pytest.raises(KeyboardInterrupt, match="Run the same command"):
        batch(many_jobs, tmp_path)
    assert failed_so_far[3] == 3 and saved_summary(tmp_path)["failed"] == 5


def test_each_gpu_gets_a_job_of_its_own(many_jobs, tmp_path, monkeypatch):
    monkeypatch.setenv("CUDA_VISIBLE_DEVICES", "2,5")
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    running, pairs, lines = [], [], []
    both_started = threading.Barrier(2, lambda: (pairs.append(sorted(running)), running.clear()), timeout=30)

    def step(arguments, log, report, environment):
        running.append(environment["CUDA_VISIBLE_DEVICES"])
        report(Progress("Training", warning="Hot."))
        both_started.wait()
        return StepResult(error="No.")

    monkeypatch.setattr("neuralpets.batch.local.run_step", step)
    summary = batch(many_jobs, tmp_path / "out", report=lines.append)
    assert pairs == [["2", "5"]] * (len(summary["animals"]) // 2) and set(statuses(summary)) == {"failed"}
    assert sum(line.warning.endswith(": Hot.") for line in lines) == 2 * len(pairs)


def test_ctrl_c_stops_the_jobs_on_every_gpu(many_jobs, tmp_path, monkeypatch):
    monkeypatch.setenv("CUDA_VISIBLE_DEVICES", "0,1")
    started, stopped = [], []

    def step(arguments, log, report, environment):
        started.append(log)
        with pytest.raises(KeyboardInterrupt):
            for _ in range(3000):
                report(Progress("Training"))
                time.sleep(0.01)
        stopped.append(log)
        raise KeyboardInterrupt

    def interrupt(progress):
        if "GPUs" in progress.stage:
            raise KeyboardInterrupt

    monkeypatch.setattr("neuralpets.batch.local.run_step", step)
    with pytest.raises(KeyboardInterrupt, match="go on from here"):
        batch(many_jobs, tmp_path / "out", report=interrupt)
    assert 2 <= len(started) <= 4 and sorted(stopped) == sorted(started)


def test_more_steps_than_gpus_spread_evenly_and_free_their_gpu(tmp_path, monkeypatch):
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    for _ in range(2):
        with ExitStack() as stack:
            claims = [stack.enter_context(claimed_gpu(["GPU-a", "GPU-b"])) for _ in range(3)]
        assert [claim["CUDA_VISIBLE_DEVICES"] for claim in claims] == ["GPU-a", "GPU-b", "GPU-a"]


def test_a_crash_becomes_a_message_and_a_log(tmp_path):
    result = run_step(["convert", "--no-such-option"], tmp_path / "crash.log")
    assert "exit code 2" in result.error and "required" in (tmp_path / "crash.log").read_text()


def test_a_bad_scheduler_address_is_named(herd, tmp_path):
    with pytest.raises(PetError, match="No Dask scheduler answers at nonsense://"):
        batch(herd, tmp_path / "out", scheduler="nonsense://")


@pytest.mark.slow
def test_a_worker_killed_midway_leaves_the_dataset_whole(herd, tmp_path):
    from distributed import Client, LocalCluster

    out, settings = tmp_path / "out", QUICK | {"views": 32, "samples": 64}
    shutil.copy(next(herd.iterdir()), herd / "second.blend")
    (herd / "z.glb").write_text("no model")
    with ExitStack() as stack:
        cluster = stack.enter_context(LocalCluster(n_workers=0, host="127.0.0.1", dashboard_address=None))
        address, workers = cluster.scheduler_address, []
        for _ in range(2):
            arguments = [
                sys.executable,
                "-m",
                "distributed.cli.dask_worker",
                address,
                "--nthreads=1",
                "--no-nanny",
            ]
            arguments += ["--no-dashboard", "--host=127.0.0.1", f"--local-directory={tmp_path}"]
            workers.append(stack.enter_context(subprocess.Popen(arguments, stderr=subprocess.DEVNULL)))
            stack.callback(workers[-1].kill)
        stack.enter_context(Client(cluster)).wait_for_workers(2, timeout=60)
        options = [f"--{name.replace('_', '-')}={value}" for name, value in settings.items()]
        arguments = command("batch", herd, "-o", out, "--scheduler", address, *options, "--json")
        running = stack.enter_context(subprocess.Popen(arguments, stdout=subprocess.PIPE))
        stack.callback(running.kill)
        while len(begun := list(out.glob("work/*/*/views/0*.json"))) < 6:
            assert running.poll() is None
            time.sleep(0.02)
        workers[0].kill()
        summary = json.loads(running.communicate(timeout=400)[0])
    assert len(begun) < 33 and statuses(summary) == ["converted", "converted", "failed"]
    datasets = [read_dataset(folder) for folder in out.glob("work/*/*.dataset")]
    assert [(dataset.finished, len(dataset.views)) for dataset in datasets] == [(True, 33)] * 2
