"""The names of a quadruped's landmarks. Left and right are the animal's own."""

SIDES = ("left", "right")
TAIL_LANDMARKS = ("tail_base", "tail_quarter", "tail_middle", "tail_three_quarters", "tail_tip")
# Without a side, from the top of the leg down.
FRONT_LEG = ("shoulder", "elbow", "wrist", "front_paw")
HIND_LEG = ("hip", "knee", "hock", "hind_paw")
_CENTRAL = ("nose", "chin", "jaw", "head", "throat", "neck", "withers", "back", "pelvis", *TAIL_LANDMARKS)
_PAIRED = ("eye", "nostril", "mouth", "cheek", "ear_base", "ear_tip", *FRONT_LEG, *HIND_LEG)

# The 28 of SMALR, and others that datasets and trackers use. A .body file stores them in this order.
LANDMARKS = (*_CENTRAL, *(f"{side}_{name}" for side in SIDES for name in _PAIRED))

# The landmark that corresponds to each of the 24 points of a motion clip, in the clip's order.
CLIP_LANDMARKS = (
    *("pelvis", "back", "neck", "head", "nose", *TAIL_LANDMARKS[::2]),
    *(f"{side}_{joint}" for leg in (FRONT_LEG, HIND_LEG) for side in SIDES for joint in leg),
)


def without_side(landmark: str) -> str:
    return landmark.removeprefix("left_").removeprefix("right_")
