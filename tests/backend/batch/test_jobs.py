import hashlib
import json
import random
from dataclasses import replace
from html.parser import HTMLParser
from pathlib import Path, PureWindowsPath

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from neuralpets.batch.job_directory import JobDirectory, Outcome
from neuralpets.batch.jobs import Job, file_name, read_jobs
from neuralpets.batch.summary import write_summary
from neuralpets.cli import build_parser
from neuralpets.commands.capture import capture_settings
from neuralpets.commands.train import training_settings
from neuralpets.training.settings import TrainingSettings
from neuralpets_core.capture.settings import CAPTURE_PRESETS, CaptureSettings
from neuralpets_core.errors import PetError

SEEDED = settings(derandomize=True, deadline=None, max_examples=200, database=None)
JOBS = """# Autumn's animals
preset = "draft"
held-out-views = 1

[[job]]
model = "animals/füchse/new.blend"
actions = ["Walk", "Süß|Run"]
time = "5m"

[[job]]
name = "Rex"
model = "dog.glb"
preset = "final"
steps = 50
combing = 3
"""


def listed(folder, data, **options):
    (folder / "jobs.toml").write_bytes(data if isinstance(data, bytes) else data.encode())
    return read_jobs(folder / "jobs.toml", folder / "out", options)


@pytest.mark.parametrize(
    "data",
    [
        JOBS,
        JOBS.replace("\n", "\r\n").encode("utf-8-sig"),
        JOBS.replace("\n", "\r\n").encode("utf-16"),
        JOBS.encode("cp1252"),
        JOBS.replace("/", "\\"),  # TOML alone would read a form feed and a line break here
        JOBS.replace("/", "\\\\"),
        JOBS.replace("ü", "\\u00fc"),
    ],
)
def test_a_list_reads_the_same_however_it_was_saved(tmp_path, data):
    fox, dog = listed(tmp_path, data, size=64)
    assert (fox.name, fox.model) == ("new", tmp_path / "animals" / "füchse" / "new.blend")
    assert fox.capturing == replace(
        CAPTURE_PRESETS["draft"], held_out_views=1, size=64, actions=("Walk", "Süß|Run"), seconds=300
    )
    assert (dog.name, dog.training.steps, dog.training.combing, dog.capturing.size) == ("Rex", 50, 3, 64)
    assert dog.capturing.views > 160


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("step = 5", "Did you mean steps"),
        ('steps = "5"', "takes a whole number"),
        ("steps = true", "takes a whole number"),
        ("views = 1000000", "Choose from 1 to 50000"),
        ("allow_scripts = true", "cannot allow scripts"),
        ('blender = "/bin/sh"', "no setting 'blender'"),
        ('time = "soon"', "not a time"),
    ],
)
def test_a_bad_setting_fails_its_job_alone_or_the_list_if_all_share_it(tmp_path, line, cause):
    first, second = listed(tmp_path, JOBS.replace("steps = 50", line))
    assert not first.problem and cause in second.problem and "Job 2 of jobs.toml" in second.problem
    if "views" not in line:
        with pytest.raises(PetError, match=cause):
            listed(tmp_path, f"{line}\n{JOBS}")


@pytest.mark.parametrize(
    ("name", "encoding"),
    [("Лиса 2", "cp1251"), ("Γάτα", "cp1253"), ("Małpa", "cp1250"), ("狐", "gbk")],
)
def test_a_name_in_another_code_page_is_refused_and_not_garbled(tmp_path, name, encoding):
    text = JOBS.replace("Rex", name).replace("ü", "u").replace("ß", "s")
    first, second = listed(tmp_path, text.encode(encoding))
    assert not first.problem and "Save the list as UTF-8" in second.problem
    for unicode in ("utf-8", "utf-16"):
        assert listed(tmp_path, text.encode(unicode))[1].name == name


def test_a_czech_name_whose_bytes_are_the_western_ones_is_read(tmp_path):
    text = JOBS.replace("Rex", "Liška").replace("ü", "u").replace("ß", "s")
    assert listed(tmp_path, text.encode("cp1250"))[1].name == "Liška"


@pytest.mark.parametrize("name", ["Bär", "Größe", "Éléphant", "Cão nº 2"])
def test_a_western_name_reads_from_latin_1(tmp_path, name):
    assert listed(tmp_path, JOBS.replace("Rex", name).encode("latin-1"))[1].name == name


def test_repeats_of_one_model_keep_their_names_and_take_one_hash_each(tmp_path, monkeypatch):
    """An unsalted chain of hashes for this model repeats after 10,159 names."""
    hashed, sha256 = [], hashlib.sha256

    def counted(data):
        hashed.append(data)
        assert len(hashed) < 10_600
        return sha256(data)

    monkeypatch.setattr(hashlib, "sha256", counted)
    names = [job.name for job in listed(tmp_path, '[[job]]\nmodel = "fox.blend"\n' * 10_500)]
    assert len(set(names)) == 10_500
    assert names[:3] == ["fox", "fox-8193c7", "fox-5cbc7b"]  # as in 0.1.0: finished work is found by name


def test_a_cut_or_altered_list_is_read_or_refused(tmp_path):
    rng, refused = random.Random(0), 0
    for _ in range(400):
        data = bytearray(JOBS.encode())
        data[rng.randrange(len(data))] = rng.choice(b'\0\n"\\[]=.#9-\xff')
        try:
            jobs = listed(tmp_path, bytes(data[: rng.choice([None, rng.randrange(len(data))])]))
        except PetError:
            refused += 1
        else:
            assert all(job.name == file_name(job.name) for job in jobs)
    assert 100 < refused < 380


def test_a_folder_gives_its_models_with_names_that_never_collide(tmp_path):
    names = [
        "fox.blend",
        "Fox.GLB",
        "fox.blend1",
        "._fox.blend",
        "farm/pig.fbx",
        "farm-pig.gltf",
        "out/a.blend",
    ]
    for name in names:
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).touch()
    jobs = read_jobs(tmp_path, tmp_path / "out", {})
    assert [job.label for job in jobs] == ["Fox.GLB", "farm-pig.gltf", "fox.blend", "farm/pig.fbx"]
    assert len({job.name.casefold() for job in jobs}) == 4
    with pytest.raises(PetError, match="has no animals"):
        (tmp_path / "empty").mkdir()
        read_jobs(tmp_path / "empty", tmp_path / "out", {})


@SEEDED
@given(st.text() | st.sampled_from(["../..", "C:\\x", "NUL", "con.x", "-o", "a\udcff", "語" * 300, ". ."]))
def test_any_name_becomes_one_plain_file(text):
    name = file_name(text)
    assert (
        Path(name).name == PureWindowsPath(name).name == name
        and name[0] not in ".- "
        and name[-1] not in ". "
    )
    assert len(name.encode()) < 150 and name.isprintable() and not PureWindowsPath(name).is_reserved()


@pytest.mark.parametrize("actions", [None, (), ("--allow-scripts", "-o", "a b", "$(x);'", "")])
def test_settings_reach_the_command_whole_and_names_stay_names(tmp_path, actions):
    (model := tmp_path / "-fox.blend").touch()
    capturing = CaptureSettings(views=7, actions=actions, armature="--blender=x", allow_missing_files=True)
    job = Job("", "fox", model, capturing, TrainingSettings(combing=1e-7))
    directory = JobDirectory(job, tmp_path, [], "cpu")
    parsed = build_parser().parse_args(directory.convert_arguments())
    assert (capture_settings(parsed), training_settings(parsed)) == (job.capturing, job.training)
    assert (parsed.model, parsed.blender, parsed.output) == (model, None, tmp_path / "fox.pet")
    parsed = build_parser().parse_args(directory.shard_arguments(2, 3))
    assert capture_settings(parsed) == replace(capturing, shard=(2, 3))


def test_names_stay_text_in_the_page(tmp_path):
    nasty = '"><script>alert(1)</script>&amp;'
    scores = {"psnr": 30.0, "psnr_animal": 20.0, "ssim": 0.9}
    made = Outcome(nasty, nasty, "converted", "", [nasty], 1, scores, 1, "a#ü.pet", "b.png", "c d.jpg")
    write_summary(tmp_path, [made, Outcome(nasty + "\udcff", "", "failed", nasty)], 5)
    tags, texts, page = [], [], HTMLParser()
    page.handle_starttag, page.handle_data = lambda *tag: tags.append(tag), texts.append
    page.feed((tmp_path / "index.html").read_text("utf-8"))
    assert "script" not in dict(tags) and sum(text.startswith(nasty) for text in texts) == 4
    assert ("a", [("href", "./a%23%C3%BC.pet")]) in tags
    assert json.loads((tmp_path / "summary.json").read_text())["animals"][0]["label"] == nasty
