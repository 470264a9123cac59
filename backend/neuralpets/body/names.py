"""Which landmark a keypoint's name means, in the spellings that datasets and trackers use."""

import re
import unicodedata
from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from pathlib import Path

from neuralpets_core.body.landmarks import FRONT_LEG, HIND_LEG, LANDMARKS, TAIL_LANDMARKS
from neuralpets_core.errors import PetError
from neuralpets_core.formats.text import read_text

_SIDES = {"l": "left", "left": "left", "r": "right", "right": "right"}
_ENDS = dict.fromkeys(("f", "front", "fore"), "front") | dict.fromkeys(
    ("b", "h", "back", "hind", "rear"), "hind"
)
_CENTRAL = {
    "nose": "nose snout muzzle nosetip upperjaw",
    "chin": "chin lowerjaw",
    "jaw": "jaw",
    "head": "head skull headcentre headcenter",
    "throat": "throat throatbase",
    "neck": "neck neckbase",
    "withers": "withers wither backbase",
    "back": "back spine trunk body midbody backmiddle spinemid midspine bodycentre bodycenter centre center",
    "pelvis": "pelvis hips sacrum backend",
    "tail_base": "tailbase tailstart tailroot rootoftail baseoftail tti",
    "tail_middle": "tailmiddle tailmid midtail",
    "tail_tip": "tailtip tailend tipoftail",
}
_PAIRED = {
    "eye": "eye",
    "nostril": "nostril",
    "mouth": "mouth mouthend mouthcorner",
    "cheek": "cheek",
    "ear_base": "ear earbase baseofear",
    "ear_tip": "eartip earend",
    "shoulder": "shoulder",
    "wrist": "wrist carpus",
    "hip": "hip haunch",
    "hock": "hock tarsus heel",
}
_UPPER, _LOWER = {"elbow", "thigh", "thai", "top", "stifle"}, {"ankle", "middle", "middlejoint"}
_FOOT = {"paw", "foot", "hoof", "toe", "toes", "hand"}

_JOINTS = {"front": FRONT_LEG[1:], "hind": HIND_LEG[1:]}


def _parts(name: str) -> tuple[str, str, str]:
    """The side, the end of the body, and the rest of the name."""
    name = re.sub(r"([a-z])([A-Z])", r"\1 \2", name).lower()
    name = re.sub(r"(left|right|front|hind|rear|fore(?!head))", r" \1 ", name)
    words = re.findall(r"[a-z]+|\d+", name)
    words = [part for w in words for part in (w if re.fullmatch("[lr][fbh]|[fbh][lr]", w) else [w])]
    side = next((_SIDES[word] for word in words if word in _SIDES), "")
    end = next((_ENDS[word] for word in words if word in _ENDS and side), "")
    return (
        side,
        end,
        "".join(w for w in words if not side or (w not in _SIDES and w not in _ENDS and w != "leg")),
    )


def _guess(side: str, end: str, word: str, others: Sequence[tuple[str, str, str]]) -> str | None:
    for landmark, spellings in (_PAIRED if side else _CENTRAL).items():
        if word in spellings.split():
            return f"{side}_{landmark}" if side else landmark
    if not side or word not in {*_UPPER, *_LOWER, *_FOOT, "knee"}:
        return None
    if word in ("paw", "hoof") and not end:
        return None
    # A "knee" is the upper joint, unless the same leg has a name for that too.
    has_upper = end and any(other[:2] == (side, end) and other[2] in _UPPER for other in others)
    joint = 2 if word in _FOOT else 1 if word in _LOWER or (word == "knee" and has_upper) else 0
    return f"{side}_{_JOINTS[end or ('front' if word in ('elbow', 'hand') else 'hind')][joint]}"


def _tail_landmarks(words: Mapping[str, str], others: Collection[str | None]) -> dict[str, str]:
    """Keypoints such as tail1 and tail2, spread evenly from the base to the tip.

    One "tail" on its own is the base in some datasets and the tip in others, so it gets no landmark.
    """
    numbered = sorted((int(word[4:]), name) for name, word in words.items() if re.fullmatch(r"tail\d+", word))
    chain = [name for _, name in numbered] or [name for name, word in words.items() if word == "tail"][:1]
    has_base, has_tip = "tail_base" in others, "tail_tip" in others
    last = len(chain) - 1 + has_base + has_tip
    return {
        name: TAIL_LANDMARKS[round(4 * index / last)] for index, name in enumerate(chain, has_base) if last
    }


def match_names(names: Sequence[str], given: Mapping[str, str] | None = None) -> dict[str, str]:
    """The landmark of each keypoint that has one. `given` overrules; an empty value leaves a keypoint out."""
    parts = [_parts(name) for name in names]
    guesses = {n: n if n in LANDMARKS else _guess(*p, parts) for n, p in zip(names, parts, strict=True)}
    guesses |= _tail_landmarks(
        dict(zip(names, (word for _, _, word in parts), strict=True)), guesses.values()
    )
    chosen = {name: landmark for name, landmark in (given or {}).items() if name in names}
    for name, landmark in guesses.items():
        if landmark and name not in chosen and landmark not in chosen.values():
            chosen[name] = landmark
    return {name: chosen[name] for name in names if chosen.get(name)}


def spelling_key(name: str) -> str:
    """The same for names that differ only in letter case, spaces or Unicode form."""
    return unicodedata.normalize("NFKC", name).casefold().strip()


def unified_spellings(groups: Sequence[Collection[str]]) -> dict[str, str]:
    """Each name's first spelling. Names that one of the `groups` (a file, a photo) tells apart stay apart."""
    distinct = {key for group in groups for key, n in Counter(map(spelling_key, group)).items() if n > 1}
    first: dict[str, str] = {}
    keys = {name: spelling_key(name) for group in groups for name in group}
    return {name: name if key in distinct else first.setdefault(key, name) for name, key in keys.items()}


def read_names(path: Path | None, keypoints: Sequence[str]) -> dict[str, str]:
    """Lines of `keypoint = landmark`."""
    given: dict[str, str] = {}
    for number, line in enumerate(read_text(path).split("\n") if path else [], 1):
        line = line.partition("#")[0].strip()
        if not line.strip(",;"):
            continue
        keypoint, *rest = (word.strip().strip("\"'\u201c\u201d") for word in re.split(r"[=,;\t]", line))
        landmark = rest[0].lower().replace(" ", "_") if rest else None
        if landmark is None or (landmark and landmark not in LANDMARKS):
            raise PetError(
                f"{path}, line {number}: write KEYPOINT = LANDMARK, with one of {', '.join(LANDMARKS)}."
            )
        alike = [name for name in keypoints if spelling_key(name) == spelling_key(keypoint)]
        keypoint = alike[0] if len(alike) == 1 else keypoint
        if keypoint not in keypoints:
            raise PetError(
                f'{path}, line {number}: there is no keypoint "{keypoint}" among {", ".join(keypoints)}.'
            )
        if any(word in keypoints or word in LANDMARKS for word in rest[1:]):
            raise PetError(f"{path}, line {number}: write one KEYPOINT = LANDMARK on a line, and no more.")
        if given.setdefault(keypoint, landmark) != landmark:
            raise PetError(f'{path}, line {number}: "{keypoint}" has two landmarks. Keep one.')

    return given
