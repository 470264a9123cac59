"""Pairs photos with the names in landmark files, and with mask files."""

import os
import re
import unicodedata
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import takewhile
from pathlib import Path
from typing import NamedTuple

from neuralpets_core.formats.landmarks import MASK_WORDS, OTHER_PICTURE_SUFFIXES, PHOTO_SUFFIXES

# Folders that say what kind of file they hold, and not which animal or take it is of.
_GENERIC_FOLDERS = {
    "",
    ".",
    "..",
    "image",
    "images",
    "img",
    "imgs",
    "photo",
    "photos",
    "jpegimages",
    *MASK_WORDS,
}
_MASK_ENDING = re.compile(rf"[-_. ]({'|'.join(MASK_WORDS)})$", re.IGNORECASE)


@dataclass(frozen=True)
class Reference:
    """A photo as a file names it."""

    name: str  # a path, perhaps of another machine, and perhaps without a suffix
    folder: Path  # of the file that names it


@dataclass(frozen=True)
class _Name:
    folders: tuple[str, ...]  # innermost first
    stem: str
    suffix: str

    @classmethod
    def of(cls, path: str) -> "_Name":
        *folders, last = unicodedata.normalize("NFC", path).casefold().replace("\\", "/").split("/")
        suffix = next((each for each in PHOTO_SUFFIXES + OTHER_PICTURE_SUFFIXES if last.endswith(each)), "")
        return cls(tuple(folders[::-1]), last.removesuffix(suffix), suffix)

    @property
    def specific_folders(self) -> tuple[str, ...]:
        return tuple(folder for folder in self.folders if folder not in _GENERIC_FOLDERS)


def _shared(first: Sequence[str], second: Sequence[str]) -> int:
    """The length of their common beginning."""
    return len(list(takewhile(bool, map(str.__eq__, first, second))))


def _absolute(path: Path) -> _Name:
    return _Name.of(os.path.abspath(path))  # noqa: PTH100 - it removes ".." without following links


class _Match(NamedTuple):
    """How well a reference fits a photo with its stem. The strongest evidence comes first."""

    from_its_file: bool  # it is the photo's path from the folder of the file that holds it
    from_root: bool
    specific_folders: int  # how many of them agree
    same_folders: bool  # but for generic ones
    all_folders: int
    file_is_near: int
    same_suffix: bool
    same_case: bool

    @property
    def rank(self) -> tuple[int, ...]:
        """Among the references to one photo, where it does not matter which file each is in."""
        return self.from_its_file or self.from_root, self.specific_folders, self.same_suffix


def _match(photo: Path, reference: Reference, root: Path) -> _Match:
    written = reference.name.replace("\\", "/")
    own, named = _absolute(photo), _Name.of(written)
    from_its_file, from_root = (
        _absolute(base / written).folders == own.folders and named.suffix in ("", own.suffix)
        for base in (reference.folder, root)
    )
    return _Match(
        from_its_file,
        from_root,
        _shared(own.specific_folders, named.specific_folders),
        _Name.of(photo.relative_to(root).as_posix()).specific_folders == named.specific_folders,
        _shared(own.folders, named.folders),
        _shared(photo.absolute().parent.parts, reference.folder.absolute().parts),
        own.suffix == named.suffix,
        written.rpartition("/")[2] in (photo.name, photo.stem),
    )


@dataclass(frozen=True)
class Pairing:
    references: dict[Path, list[int]]  # each photo's best, by index; more than one if they tie
    photos: dict[int, list[Path]]  # the reverse
    guessed: list[Path]  # photos that are paired with a reference to another folder


def pair(photos: Sequence[Path], references: Sequence[Reference], root: Path) -> Pairing:
    """A photo and a reference to its stem are paired if neither has a better match."""
    photos_by_stem, indices_by_stem = defaultdict[str, list[Path]](list), defaultdict[str, list[int]](list)
    own = {photo: _Name.of(photo.relative_to(root).as_posix()) for photo in photos}
    named = [_Name.of(reference.name) for reference in references]
    for photo in photos:
        photos_by_stem[own[photo].stem].append(photo)
    for index, name in enumerate(named):
        indices_by_stem[name.stem].append(index)
    photo_folders, named_folders = (
        {f for n in names for f in n.specific_folders[:1]} for names in (own.values(), named)
    )
    pairing = Pairing({}, {}, [])
    for stem, candidates in photos_by_stem.items():
        indices = indices_by_stem[stem]
        matches = {(p, i): _match(p, references[i], root) for p in candidates for i in indices}
        best = {index: max(matches[photo, index] for photo in candidates) for index in indices}
        for photo in candidates:
            ranks = {index: best[index].rank for index in indices if matches[photo, index] == best[index]}
            for index in (index for index in ranks if ranks[index] == max(ranks.values())):
                folders = own[photo].specific_folders, named[index].specific_folders
                if all(folders) and not any(ranks[index][:2]) and set(folders[0]).isdisjoint(folders[1]):
                    # If either folder's name occurs on both sides, folder names matter.
                    if folders[0][0] in named_folders or folders[1][0] in photo_folders:
                        continue
                    pairing.guessed.append(photo)
                pairing.references.setdefault(photo, []).append(index)
                pairing.photos.setdefault(index, []).append(photo)
    return pairing


def mask_references(masks: Sequence[Path], photos: Sequence[Path], root: Path) -> list[Reference]:
    """`masks/a.png`, `a_mask.png`, `a.jpg.mask.png` and `masks/a_gt.png` all refer to `a.jpg`."""
    stems, references = {_Name.of(photo.name).stem for photo in photos}, []
    for mask in masks:
        choices = mask.stem, _MASK_ENDING.sub("", mask.stem), re.sub(r"[-_.][A-Za-z]+$", "", mask.stem)
        stem = next((stem for stem in choices if _Name.of(stem).stem in stems), mask.stem)
        references.append(Reference((mask.parent.relative_to(root) / stem).as_posix(), root))
    return references
