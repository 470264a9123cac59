"""The command language: "go to 3 4; sit 2"."""

import difflib
import math
import re
from dataclasses import dataclass

from ..errors import PetError

GAITS = ("walk", "trot", "canter", "run")
SETTING_VERBS = ("speed", "size", "energy", "crouch")  # each sets the animal's attribute of that name
USAGE = {
    "idle": "idle [SECONDS]",
    "sit": "sit [SECONDS]",
    "rest": "rest [SECONDS]",
    "jump": "jump [TIMES]",
    "go": "go to X Y [walk|trot|canter|run], or go to OBJECT",
    "circle": "circle X Y [radius R] [laps N] [clockwise], or circle OBJECT",
    "follow": "follow OBJECT [for SECONDS], or follow CURVE",
    "roam": "roam [SECONDS] [radius R]",
    "look": "look at X Y [for SECONDS], or look at OBJECT",
    "turn": "turn to X Y, or turn to OBJECT",
    "back": "back up [DISTANCE]",
    "sniff": "sniff [SECONDS]",
    "shake": "shake",
    "stretch": "stretch",
    "play": "play ACTION [TIMES]",
    "speed": "speed FACTOR",
    "size": "size FACTOR",
    "energy": "energy AMOUNT",
    "crouch": "crouch AMOUNT",
}
_SYNONYMS = {"stand": "idle", "wait": "idle", "stay": "idle", "lie": "rest", "goto": "go", "wander": "roam"}
_GAIT_WORDS = {"walking": "walk", "trotting": "trot", "running": "run", "gallop": "run", "galloping": "run"}
_GAIT_WORDS |= {"cantering": "canter"} | {gait: gait for gait in GAITS}
_FILLERS = {
    "to",
    "down",
    "for",
    "around",
    "round",
    "s",
    "sec",
    "second",
    "seconds",
    "times",
    "counterclockwise",
}
_OPTIONS = {"circle": ("radius", "laps"), "roam": ("radius",)}
_AMOUNTS = {
    "jump": (1, 100),
    "speed": (0.01, 10),
    "size": (0.01, 100),
    "play": (1, 100),
    "back": (0.001, 1000),
    "energy": (0, 1),
    "crouch": (0, 1),
}
_PARTICLES = {"look": ("at",), "turn": ("towards", "toward"), "back": ("up", "away"), "shake": ("off",)}
_PLACE_VERBS = ("go", "circle", "look", "turn")
_SECONDS = (0, 3600)
_TOKEN = re.compile(r"\"([^\"\n]*)\"|“([^”\n]*)”|'([^'\n]*)'|([;\n])|(#[^\n]*)|([^\s;()]+)")
_NUMBER = re.compile(r"([-+]?(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?)s?")


@dataclass(frozen=True)
class Order:
    verb: str  # a key of USAGE
    amount: float | None = None  # seconds, times, a distance or a factor; None for the verb's default
    point: tuple[float, float] | None = None
    target: str | None = None  # an object's or an action's name
    gait: str | None = None
    radius: float | None = None
    laps: float = 1.0
    clockwise: bool = False


@dataclass(frozen=True)
class _Word:
    text: str
    quoted: bool = False

    @property
    def plain(self) -> str:
        return "" if self.quoted else self.text.lower().replace("\N{MINUS SIGN}", "-").rstrip(",")

    @property
    def number(self) -> float | None:
        match = _NUMBER.fullmatch(self.plain)
        return float(match[1]) if match and math.isfinite(float(match[1])) else None


def parse_orders(text: str) -> list[Order]:
    """Commands are parted by semicolons or lines. Names with spaces may be quoted."""
    commands: list[list[_Word]] = [[]]
    for match in _TOKEN.finditer(text.lstrip("\ufeff")):
        if match[4]:
            commands.append([])
        elif not match[5] and match[0] != ",":
            commands[-1].append(_Word(match[match.lastindex or 0], quoted=not match[6]))
    orders = [_parse(words) for words in commands if words]
    if not any(order.verb not in SETTING_VERBS for order in orders):
        raise PetError('There is nothing to do. Give commands such as "go to 3 4; sit 2".')
    return orders


def _is_timed(words: list[_Word]) -> bool:
    return any(word.plain == "for" for word in words)


def _parse(words: list[_Word]) -> Order:
    said, first = " ".join(word.text for word in words), words[0].plain
    gait = _GAIT_WORDS.get(first)
    verb = "go" if gait else _SYNONYMS.get(first, first)
    if gait and words[1:] and words[1].plain in ("around", "round", "along"):
        verb, words = "follow" if words[1].plain == "along" else "circle", words[1:]
    if verb not in USAGE:
        close = difflib.get_close_matches(first, [*USAGE, *GAITS], 1)
        hint = f'Did you mean "{close[0]}"? ' if close else ""
        raise PetError(f'Unknown command "{said}". {hint}The commands are: {"; ".join(USAGE.values())}.')

    def misuse(problem: str) -> PetError:
        return PetError(f'Cannot follow "{said}": {problem}. Write: {USAGE[verb]}.')

    numbers, name, options, clockwise = [], [], {}, False
    rest = iter(words[2:] if words[1:] and words[1].plain in _PARTICLES.get(verb, ()) else words[1:])
    for word in rest:
        if word.plain in _OPTIONS.get(verb, ()):
            options[word.plain] = value = next(rest, _Word("")).number
            if value is None or not 0 < value <= (1e6 if word.plain == "radius" else 100):
                raise misuse(f"{word.plain} needs a sensible number above zero")
        elif word.plain in _GAIT_WORDS and verb in ("go", "circle", "follow", "roam"):
            gait = _GAIT_WORDS[word.plain]
        elif word.plain == "clockwise" and verb == "circle":
            clockwise = True
        elif word.number is not None:
            numbers.append(word.number)
        elif re.fullmatch(r"[-+\d.]+,[-+\d.]+", word.plain):
            others = [each for each in words if each.number is not None]
            if verb not in _PLACE_VERBS or numbers or (others and not (verb == "look" and _is_timed(words))):
                raise misuse(f'write "{word.text}" with a decimal point, not a comma')
            numbers += [
                number for part in word.plain.split(",") if (number := _Word(part).number) is not None
            ]
        elif word.plain not in _FILLERS or (verb == "play" and word.plain != "times"):
            name.append(word.text)

    target = " ".join(name) or None
    seconds = numbers.pop() if verb == "look" and len(numbers) % 2 and (target or len(numbers) > 1) else None
    if seconds is not None and not _SECONDS[0] <= seconds <= _SECONDS[1]:
        raise misuse(f"the seconds are from {_SECONDS[0]} to {_SECONDS[1]}")
    if verb in _PLACE_VERBS:
        if len(numbers) != (0 if target else 2):
            raise misuse("it needs either two numbers, X and Y, or an object's name")
        point = None if target else (numbers[0], numbers[1])
        return Order(
            verb, seconds, point, target, gait, options.get("radius"), options.get("laps") or 1.0, clockwise
        )
    if (verb in ("follow", "play")) != bool(target):
        needed = "an action's" if verb == "play" else "an object's"
        raise misuse(f'"{target}" has no meaning here' if target else f"it needs {needed} name")
    if verb in ("shake", "stretch") and numbers:
        raise misuse("it takes no number")
    least, most = _AMOUNTS.get(verb, _SECONDS)
    wanted = (1,) if verb in SETTING_VERBS else (0, 1)
    if len(numbers) not in wanted or not all(least <= number <= most for number in numbers):
        raise misuse(f"it takes one number, from {least} to {most}")
    return Order(verb, numbers[0] if numbers else None, None, target, gait, options.get("radius"))
