"""The jobs of a batch, from a folder of models or a TOML list."""

import difflib
import hashlib
import os
import re
import tomllib
import unicodedata
from argparse import ArgumentTypeError
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, fields, replace
from pathlib import Path
from typing import Any

from neuralpets_core.capture.settings import CAPTURE_PRESETS, CaptureSettings
from neuralpets_core.errors import PetError
from neuralpets_core.formats.files import MODEL_SUFFIXES
from neuralpets_core.formats.text import read_text
from neuralpets_core.limits import MAX_JOBS, MAX_RECORD_BYTES

from ..commands.capture import time_span
from ..pipeline.presets import INSTANT, base_preset, needs_volume, preset_capture, require_preset
from ..training.settings import TRAINING_PRESETS, TrainingSettings

_CAPTURE_FIELDS = {field.name for field in fields(CaptureSettings)} - {"extend", "fixed_cameras", "shard"}
_TRAINING_FIELDS = {field.name for field in fields(TrainingSettings)}
OPTIONS = _CAPTURE_FIELDS | _TRAINING_FIELDS | {"preset"}
_TYPES: dict[str, type] = {
    **{
        field.name: type(field.default)
        for kind in (CaptureSettings, TrainingSettings)
        for field in fields(kind)
    },
    **dict.fromkeys(("actions", "hair", "hold_out"), list),
    **dict.fromkeys(("armature", "preset", "model", "name"), str),
}
_KEYS = (OPTIONS | {"model", "name", "time"}) - {"seconds", "allow_scripts"}
_TYPE_NAMES = {int: "a whole number", float: "a number", bool: "true or false", str: "text", list: "names"}
_PATH_VALUE = re.compile(r'(\b(?:model|vgg.weights)[ \t]*=[ \t]*")([^"\n]*)"')
# What another code page looks like as Latin-1: symbols among the letters, or three accented letters in a row.
_NOT_WESTERN = re.compile(r"[\x80-\x9f]|[^\W\d_][\xa1-\xbf\xd7\xf7]+[^\W\d_]|[\xa1-\xff]{3}|^[\xa1-\xff]{2}$")
_WINDOWS_DEVICES = re.compile(r"(con|prn|aux|nul|com\d|lpt\d)(?=\s*(\.|$))", re.IGNORECASE)


@dataclass(frozen=True)
class Job:
    label: str  # as the user wrote it, for display only
    name: str  # safe as a file's name, and unique in the batch
    model: Path
    capturing: CaptureSettings = CAPTURE_PRESETS["standard"]
    training: TrainingSettings = TRAINING_PRESETS["standard"]
    problem: str = ""  # why it cannot run
    is_instant: bool = False
    released_capturing: CaptureSettings | None = None  # what release 0.1.0 made of the same options


def read_jobs(source: Path, output: Path, options: Mapping[str, Any]) -> list[Job]:
    """`options` are the command line's, which override those of a list."""
    source = source.absolute()
    if source.is_dir():
        entries = [(path.relative_to(source).as_posix(), path) for path in _find_models(source, output)]
        jobs = [_job(label, Path(label).with_suffix("").as_posix(), path, options) for label, path in entries]
    elif source.suffix.lower() in MODEL_SUFFIXES:
        jobs = [_job(source.name, source.stem, source, options)]
    else:
        jobs = list(_read_job_list(source, options))
    if not jobs:
        raise PetError(
            f"{source} has no animals. Give a folder of {', '.join(MODEL_SUFFIXES)} files, or a list."
        )
    if len(jobs) > MAX_JOBS:
        raise PetError(f"{source} has more than {MAX_JOBS:,} animals. Split it up.")
    return list(_with_unique_names(jobs))


def file_name(text: str) -> str:
    """Letters, digits and little else: one file in one folder on every system, and never an option."""
    name = re.sub(r"[^\w.()+ -]+", "_", unicodedata.normalize("NFC", text).replace("/", "-"))
    name = name.encode()[:120].decode(errors="ignore").strip(". -_") or "animal"
    return f"_{name}" if _WINDOWS_DEVICES.match(name) else name


def _with_unique_names(jobs: list[Job]) -> Iterator[Job]:
    """A repeated name gets a hash of its model's name, so that it stays the same when the list grows."""
    taken: set[str] = set()
    latest: dict[tuple[str, str], str] = {}  # a repeat continues its chain of hashes, and does not redo it
    for job in jobs:
        name, salt = latest.get((job.name, job.model.name), job.name), ""
        while name.casefold() in taken:
            digest = hashlib.sha256(ascii(job.model.name + name + salt).encode()).hexdigest()
            name = f"{job.name}-{digest[:6]}"
            salt = str(len(taken))  # without it, the chain enters a cycle after a few thousand names
        taken.add(name.casefold())
        latest[job.name, job.model.name] = name
        yield replace(job, name=name)


def _find_models(folder: Path, output: Path) -> Iterator[Path]:
    for place, folders, files in os.walk(folder):
        folders[:] = sorted(
            n for n in folders if n[0] != "." and Path(place, n).resolve() != output.resolve()
        )
        paths = (Path(place, name) for name in sorted(files) if name[0] != ".")
        yield from (path for path in paths if path.suffix.lower() in MODEL_SUFFIXES)


def _job(label: str, name: str, model: Path, options: Mapping[str, Any]) -> Job:
    preset = options.get("preset", "standard").lower()
    require_preset(preset)
    training = replace(
        TRAINING_PRESETS[base_preset(preset)], **{k: v for k, v in options.items() if k in _TRAINING_FIELDS}
    )
    capture_options = {k: v for k, v in options.items() if k in _CAPTURE_FIELDS}
    capturing = preset_capture(preset, capture_options, needs_volume(training))
    released = preset_capture(preset, capture_options, volume=True)
    return Job(label, file_name(name), model, capturing, training, "", preset == INSTANT, released)


def _escape_backslashes(match: re.Match[str]) -> str:
    """A Windows path pasted between double quotes keeps its backslashes, which TOML would take as escapes."""
    is_pasted = "\\" in re.sub(r"\\\\|\\u[0-9a-fA-F]{4}", "", match[2])
    return match[1] + (match[2].replace("\\", "\\\\") if is_pasted else match[2]) + '"'


def _is_unicode(path: Path) -> bool:
    data = path.read_bytes()
    return b"\0" in data or data.decode(errors="ignore").encode() == data  # UTF-16 and UTF-32 have zeros


def _read_job_list(path: Path, options: Mapping[str, Any]) -> Iterator[Job]:
    try:
        table = tomllib.loads(_PATH_VALUE.sub(_escape_backslashes, read_text(path, MAX_RECORD_BYTES)))
    except (ValueError, RecursionError) as error:
        raise PetError(f"{path} is not a job list in TOML: {error}. Mend it there.") from error
    entries = table.pop("job", None)
    if not isinstance(entries, list) or not all(isinstance(entry, dict) for entry in entries):
        raise PetError(f'{path} lists no jobs. Write [[job]] for each, and under it model = "fox.blend".')
    try:
        shared = _parse_settings(table, path.parent)
    except PetError as error:
        raise PetError(f"{path}: {error}") from None
    is_unicode = _is_unicode(path)
    for number, entry in enumerate(entries, 1):
        label = str(entry.get("name") or entry.get("model") or f"job {number}")
        try:
            given = shared | _parse_settings(entry, path.parent) | dict(options)
            if "model" not in given:
                raise PetError('It names no model. Add model = "fox.blend".')
            model = Path(given["model"])
            if not is_unicode and _NOT_WESTERN.search(given.get("name", "")):
                raise PetError("Its name is in an unknown code page. Save the list as UTF-8.")
            yield _job(label, given.get("name") or model.stem, model, given)
        except PetError as error:
            yield Job(label, f"job {number}", path, problem=f"Job {number} of {path.name}: {error}")


def _parse_settings(table: Mapping[str, Any], folder: Path) -> dict[str, Any]:
    found: dict[str, Any] = {}
    for spelled, value in table.items():
        key = spelled.lower().replace("-", "_")
        if key == "allow_scripts":
            raise PetError("A job list cannot allow scripts. Pass --allow-scripts, if you trust every file.")
        if key not in _KEYS:
            close = difflib.get_close_matches(key, _KEYS, 1)
            hint = f"Did you mean {close[0]}?" if close else "The settings are the options of `convert`."
            raise PetError(f"There is no setting {spelled!r}. {hint}")
        if key == "time":
            try:
                found["seconds"] = time_span(str(value))
            except ArgumentTypeError as error:
                raise PetError(f"{error}.") from None
            continue
        found[key] = _require_type(spelled, value, _TYPES[key])
        if key in ("model", "vgg_weights") and value:
            found[key] = str(folder / value.replace("\\", "/"))
    return found


def _require_type(key: str, value: Any, kind: type) -> Any:
    value = [value] if kind is list and isinstance(value, str) else value
    texts = value if isinstance(value, list) else [value] * (kind is str)
    fits = type(value) in ((int, float) if kind is float else (kind,))
    if not fits or not all(isinstance(text, str) and "\0" not in text for text in texts):
        raise PetError(f"{key} takes {_TYPE_NAMES[kind]}, not {value!r:.60}.")
    return value
