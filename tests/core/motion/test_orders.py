import numpy as np
import pytest

from neuralpets_core.errors import PetError
from neuralpets_core.motion.commands import Order, parse_orders


@pytest.mark.parametrize(
    ("text", "order"),
    [
        ("go to 3 4", Order("go", point=(3, 4))),
        ("\ufeff GO TO (3, \N{MINUS SIGN}4.5) run;", Order("go", point=(3, -4.5), gait="run")),
        ("trot to 3,4", Order("go", point=(3, 4), gait="trot")),
        ("go to Food Bowl", Order("go", target="Food Bowl")),
        ('go to "run; 2"', Order("go", target="run; 2")),
        ("sit for 2 seconds  # good dog\r\n", Order("sit", 2)),
        ("lie down 1.5s", Order("rest", 1.5)),
        ("jump", Order("jump")),
        ("circle 0 1 radius 2 laps 0.5 clockwise", Order("circle", None, (0, 1), None, None, 2, 0.5, True)),
        ("run around Tree", Order("circle", target="Tree", gait="run")),
        ("follow Ball.001 for 8", Order("follow", 8, target="Ball.001")),
        ("roam 20 radius 3", Order("roam", 20, radius=3)),
        ("canter to 1 2", Order("go", point=(1, 2), gait="canter")),
        ("look at 3 4", Order("look", point=(3, 4))),
        ("look at 3,4 for 5 seconds", Order("look", 5, (3, 4))),
        ("look at Food Bowl for 1.5", Order("look", 1.5, target="Food Bowl")),
        ("turn towards Camera", Order("turn", target="Camera")),
        ("back up 0.5", Order("back", 0.5)),
        ("sniff around", Order("sniff")),
        ("shake off", Order("shake")),
        ("play Lie down 2 times", Order("play", 2, target="Lie down")),
        ("play Run", Order("play", target="Run")),
    ],
)
def test_commands(text, order):
    assert parse_orders(text) == [order]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("sit; jmup", 'Unknown command "jmup". Did you mean "jump"'),
        ("go to 3", "two numbers"),
        ("go to 3,5 4", "decimal point"),
        ("sit 2,5", "decimal point"),
        ("sit -1", "from 0 to 3600"),
        ("sit nan", "no meaning"),
        ("size 0; sit", "from 0.01"),
        ("circle 1 1 radius", "radius needs"),
        ("look at 3", "two numbers"),
        ("look at 3,5 4", "decimal point"),
        ("look at 1 2 for -1", "seconds are from"),
        ("stretch 3", "no number"),
        ("play", "action's name"),
        ("crouch 2; sit", "from 0 to 1"),
        ("follow", "object's name"),
        (" ; speed 2", "nothing to do"),
    ],
)
def test_mistakes_are_named(text, cause):
    with pytest.raises(PetError, match=cause):
        parse_orders(text)


def test_any_jumble_parses_or_is_refused():
    words = [
        "go",
        "to",
        "sit",
        "circle",
        "radius",
        "run",
        "along",
        "3",
        "1e999",
        "-.5",
        ",",
        '"',
        "''",
        ";",
        "1,.",
    ]
    random, parsed = np.random.default_rng(0), 0
    for _ in range(3000):
        try:
            orders = parse_orders(" ".join(random.choice(words, random.integers(1, 6))))
        except PetError:
            continue
        parsed += 1
        assert all(o.target or np.isfinite(o.point).all() for o in orders if o.verb in ("go", "circle"))
    assert parsed > 50
