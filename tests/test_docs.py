"""The manual's links lead somewhere, and its reference matches the program."""

import argparse
import re
from pathlib import Path

import pytest

from neuralpets.cli import build_parser
from neuralpets.training.settings import TRAINING_PRESETS
from neuralpets_core.capture.settings import CAPTURE_PRESETS, VOLUME_CAPTURE_PRESETS

ROOT = Path(__file__).resolve().parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
COMMANDS_PAGE = ROOT / "docs" / "reference" / "commands.md"
SOURCE_FOLDERS = ("backend", "blender_addon", "kernels", "scripts", "tests")
SOURCE_SUFFIXES = (".py", ".h", ".cuh", ".glsl")
each_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.relative_to(ROOT).as_posix())


def read(path):
    return path.read_text(encoding="utf-8")


def sources():
    files = (path for folder in SOURCE_FOLDERS for path in (ROOT / folder).rglob("*"))
    return {path: read(path) for path in files if path.suffix in SOURCE_SUFFIXES}


def anchor(heading):
    return re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-")


def sections(page):
    """The text under each heading, by the heading's anchor."""
    prose = re.sub(r"^```.*?^```", "", read(page), flags=re.M | re.S)
    parts = re.split(r"^#+ (.+)$", prose, flags=re.M)
    return {anchor(heading): text for heading, text in zip(parts[1::2], parts[2::2], strict=True)}


def links(page):
    """The file and the anchor of each local link and picture."""
    for target in re.findall(r"\]\(([^)\s]+)\)", read(page)):
        if "://" not in target:
            path, _, fragment = target.partition("#")
            yield (page.parent / path).resolve() if path else page, fragment


def command_parsers(parser, words=()):
    groups = [action for action in parser._actions if isinstance(action, argparse._SubParsersAction)]
    if not groups:
        yield " ".join(words), parser
    for group in groups:
        for word, child in group.choices.items():
            yield from command_parsers(child, (*words, word))


COMMANDS = dict(command_parsers(build_parser()))


def documented_options(name):
    """Those in the first column of a section's tables, and in the sections that its "Also takes" links to."""
    options = set()
    for line in sections(COMMANDS_PAGE)[name].splitlines():
        if line.startswith("| `-"):
            options.update(re.findall(r"`(--?[a-z][a-z0-9-]*)", line.split(" | ")[0]))
        elif line.startswith("Also takes"):
            options.update(*map(documented_options, re.findall(r"\]\(#([\w-]+)\)", line)))
    return options


@each_page
def test_links_and_pictures_resolve(page):
    broken = [
        f"{path}#{fragment}"
        for path, fragment in links(page)
        if not path.exists() or (fragment and fragment not in sections(path))
    ]
    assert not broken


@each_page
def test_source_paths_in_the_manual_exist(page):
    named = re.findall(rf"(?<![\w/])(?:{'|'.join(SOURCE_FOLDERS)})/[\w/.]*[\w/]", read(page))
    assert not [path for path in named if "VERSION" not in path and not (ROOT / path).exists()]


def test_the_readme_links_to_every_page():
    assert set(PAGES[1:]) - {path for path, _ in links(PAGES[0])} == set()


def test_every_picture_is_shown():
    shown = {path for page in PAGES for path, _ in links(page)}
    assert set((ROOT / "docs" / "images").iterdir()) - shown == set()


def test_pages_named_in_the_source_exist():
    named = {page for text in sources().values() for page in re.findall(r"\bdocs/[\w/-]+\.md", text)}
    assert named and not [page for page in named if not (ROOT / page).is_file()]


def test_the_reference_has_a_section_for_each_command_and_no_other():
    assert set(re.findall(r"^### `(.+)`$", read(COMMANDS_PAGE), flags=re.M)) == set(COMMANDS)


@pytest.mark.parametrize("command", COMMANDS)
def test_the_reference_lists_exactly_the_options_of(command):
    shown = [action for action in COMMANDS[command]._actions if action.help != argparse.SUPPRESS]
    options = {option for action in shown for option in action.option_strings} - {"-h", "--help"}
    assert documented_options(anchor(command)) | documented_options("options-of-every-command") == options


@each_page
def test_example_commands_use_options_that_exist(page):
    for example in re.findall(r"^    neuralpets (.+)$", read(page).replace("\\\n", ""), flags=re.M):
        (parser,) = (parser for name, parser in COMMANDS.items() if f"{example} ".startswith(f"{name} "))
        assert set(re.findall(r" (--?[a-z][a-z0-9-]*)", example)) <= set(parser._option_string_actions)


@pytest.mark.parametrize("preset", CAPTURE_PRESETS)
def test_the_reference_gives_the_numbers_of(preset):
    capture, training = CAPTURE_PRESETS[preset], TRAINING_PRESETS[preset]
    numbers = [capture.views, capture.size, capture.samples, capture.held_out_views, capture.held_out_samples]
    cells = [f"{number:,}" for number in (*numbers, training.steps, training.resolution)]
    assert f"| `{preset}` | {' | '.join(cells)} |" in sections(COMMANDS_PAGE)["presets"]
    volume = VOLUME_CAPTURE_PRESETS[preset]
    numbers = [volume.views, volume.size, volume.samples, volume.held_out_views, volume.held_out_samples]
    assert f"| `{preset}` | {' | '.join(map(str, numbers))} |\n" in sections(COMMANDS_PAGE)["presets"]


def test_every_environment_variable_is_documented():
    pattern = r"""environ(?:\.get\(|\[)["'](NEURALPETS_[A-Z_]+)"""
    variables = {name for text in sources().values() for name in re.findall(pattern, text)}
    manual = "".join(map(read, PAGES))
    assert variables and not [name for name in variables if f"`{name}`" not in manual]
