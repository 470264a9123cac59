"""What the Motion panel keeps on an armature: its list of commands, its options and its bone map."""

# mypy: disable-error-code="valid-type"
from typing import Any

import bpy
from bpy.props import (
    BoolProperty,
    CollectionProperty,
    EnumProperty,
    FloatProperty,
    FloatVectorProperty,
    IntProperty,
    PointerProperty,
    StringProperty,
)

from neuralpets_core.errors import PetError
from neuralpets_core.motion.bones import PARTS
from neuralpets_core.motion.commands import GAITS, Order
from neuralpets_core.motion.species import SPECIES

from .. import versions
from ..motion.animate import MotionSettings
from ..motion.rig import store_map, stored_map
from ..scene.access import typed

VERBS = [
    ("go", "Go To", "Go to a point or an object, round whatever is in the way", "TRACKER", 0),
    ("idle", "Idle", "Stand and look about", "PAUSE", 1),
    ("sit", "Sit", "Sit down and stay", "TRIA_DOWN", 2),
    ("rest", "Rest", "Lie down and stay", "TRIA_DOWN_BAR", 3),
    ("jump", "Jump", "Jump on the spot, or leap if on the move", "TRIA_UP", 4),
    ("circle", "Circle", "Go round a point or an object", "MESH_CIRCLE", 5),
    ("follow", "Follow", "Keep an object company, or go along a curve", "CON_FOLLOWPATH", 6),
    ("roam", "Roam", "Wander freely", "FORCE_TURBULENCE", 7),
    ("speed", "Speed", "Play the commands that follow faster or slower", "TIME", 8),
    ("size", "Size", "Grow or shrink; the gait follows", "FULLSCREEN_ENTER", 9),
    ("look", "Look At", "Watch a point or an object", "HIDE_OFF", 10),
    ("turn", "Turn To", "Turn on the spot to face a point or an object", "LOOP_BACK", 11),
    ("back", "Back Up", "Walk backwards", "BACK", 12),
    ("sniff", "Sniff", "Sniff the ground", "VIEWZOOM", 13),
    ("shake", "Shake", "Shake from head to tail", "FORCE_HARMONIC", 14),
    ("stretch", "Stretch", "Bow, yawn and stretch", "ARROW_LEFTRIGHT", 15),
    ("play", "Play Action", "Blend in one of the rig's own actions", "ACTION", 16),
    ("energy", "Energy", "Change how lively it is from here on", "LIGHT_SUN", 17),
    ("crouch", "Crouch", "Change how low it keeps from here on", "IMPORT", 18),
]
# A file stores the number, so a gait keeps the one it has.
_GAITS = [(gait, gait.title(), "", ("walk", "trot", "run", "canter").index(gait)) for gait in GAITS]
_SPECIES = [("auto", "Automatic", "Choose by the rig's proportions")]
_SPECIES += [(name, name.title(), species.description) for name, species in SPECIES.items()]
_OVERRIDABLE = {"LIBRARY_OVERRIDABLE"}


def _setting(kind: Any, name: str, description: str = "", **more: Any) -> Any:
    return kind(name=name, description=description, override=_OVERRIDABLE, **{"options": set(), **more})


class NeuralPetsOrder(bpy.types.PropertyGroup):
    verb: _setting(EnumProperty, "Command", items=VERBS)
    point: _setting(FloatVectorProperty, "Point", "In the scene", size=2, subtype="XYZ", unit="LENGTH")
    target: _setting(PointerProperty, "Object", "Takes the place of the point", type=bpy.types.Object)
    gait: _setting(EnumProperty, "Gait", items=_GAITS)
    seconds: _setting(FloatProperty, "Seconds", default=2.0, min=0.0, max=3600.0)
    until_it_stops: _setting(BoolProperty, "Until It Stops", "As long as the object moves", default=True)
    factor: _setting(FloatProperty, "Factor", default=1.0, min=0.01, max=10.0)
    radius: _setting(FloatProperty, "Radius", "0 suits it to the animal", min=0.0, unit="LENGTH")
    laps: _setting(FloatProperty, "Laps", default=1.0, min=0.05, max=100.0)
    clockwise: _setting(BoolProperty, "Clockwise")
    distance: _setting(
        FloatProperty, "Distance", "0 is the length of its trunk", min=0.0, max=1000.0, unit="LENGTH"
    )
    clip: _setting(PointerProperty, "Action", "One of the rig's own", type=bpy.types.Action)
    times: _setting(IntProperty, "Times", default=1, min=1, max=100)
    amount: _setting(FloatProperty, "Amount", default=1.0, min=0.0, max=1.0, subtype="FACTOR")

    def fields(self) -> list[str]:
        """The settings that this command uses."""
        place = ["target"] if self.target else ["target", "point"]
        if self.verb == "follow" and self.target and self.target.type in ("CURVE", "CURVES"):
            return ["target", "gait"]
        return {
            "go": [*place, "gait"],
            "circle": [*place, "gait", "radius", "laps", "clockwise"],
            "follow": ["target", "until_it_stops", *([] if self.until_it_stops else ["seconds"])],
            "roam": ["seconds", "radius"],
            "speed": ["factor"],
            "size": ["factor"],
            "jump": [],
            "look": [*place, "seconds"],
            "turn": place,
            "back": ["distance"],
            "shake": [],
            "stretch": [],
            "play": ["clip", "times"],
            "energy": ["amount"],
            "crouch": ["amount"],
        }.get(self.verb, ["seconds"])

    def order(self) -> Order:
        used = {name: getattr(self, name) for name in self.fields()}
        if self.verb == "follow" and not self.target:
            raise PetError("A Follow command has no object. Choose an object or a curve for it.")
        if self.verb == "play" and not self.clip:
            raise PetError("A Play Action command has no action. Choose one for it.")
        amounts = [
            used[name] for name in ("seconds", "factor", "distance", "times", "amount") if name in used
        ]
        named = used.get("target") or used.get("clip")
        return Order(
            self.verb,
            amounts[0] if amounts else None,
            (self.point[0], self.point[1]) if "point" in used else None,
            named.name if named else None,
            used.get("gait"),
            used.get("radius") or None,
            self.laps,
            self.clockwise,
        )


def _map_end(part: str, end: int) -> Any:
    """A bone name that lives in the armature's stored map, where the command line finds it too."""

    def read(settings: "NeuralPetsMotion") -> str:
        return stored_map(typed(settings.id_data, bpy.types.Object)).get(part, ("", ""))[end]

    def write(settings: "NeuralPetsMotion", name: str) -> None:
        rig_map = stored_map(typed(settings.id_data, bpy.types.Object))
        first, last = rig_map.get(part, ("", ""))
        store_map(
            typed(settings.id_data, bpy.types.Object),
            rig_map | {part: (first, name) if end else (name, last)},
        )

    return StringProperty(name=("First Bone", "Last Bone")[end], get=read, set=write, options=set())


class NeuralPetsMotion(bpy.types.PropertyGroup):
    orders: CollectionProperty(type=NeuralPetsOrder, override={"LIBRARY_OVERRIDABLE", "USE_INSERTION"})
    active_order: _setting(IntProperty, "Command")
    action: _setting(StringProperty, "Action", "The name of the action to make", default="Pet Motion")
    controller: _setting(
        StringProperty,
        "Controller",
        "A .motion file. Leave it empty for the built-in one",
        subtype="FILE_PATH",
        options=versions.relative_path_options(),
    )
    use_scene: _setting(BoolProperty, "Use Scene", "Walk on and round the scene's meshes", default=True)
    ignore: _setting(
        PointerProperty, "Ignore", "Objects that are neither ground nor obstacle", type=bpy.types.Collection
    )
    real_height: _setting(
        FloatProperty,
        "Real Height",
        "Of the animal's hips in metres, which sets its tempo. 0 takes it from the rig",
        min=0.0,
        max=20.0,
    )
    seed: _setting(IntProperty, "Seed", "For roaming, glances and wags", min=0)
    species: _setting(EnumProperty, "Species", "Whose gaits to use", items=_SPECIES)
    energy: _setting(
        FloatProperty,
        "Energy",
        "From tired to lively",
        default=MotionSettings.energy,
        min=0.0,
        max=1.0,
        subtype="FACTOR",
    )
    crouch: _setting(FloatProperty, "Crouch", "From upright to stalking", min=0.0, max=1.0, subtype="FACTOR")
    face: _setting(BoolProperty, "Move Face", "Move the ears, jaw and eyelids", default=True)

    def motion_settings(self) -> MotionSettings:
        ignored = set(self.ignore.all_objects) if self.ignore else set()
        return MotionSettings(
            bpy.path.abspath(self.controller) if self.controller else None,
            self.action or "Pet Motion",
            self.use_scene,
            [found.name for found in bpy.context.scene.objects if found in ignored],
            self.real_height or None,
            self.seed,
            species=None if self.species == "auto" else self.species,
            energy=self.energy,
            crouch=self.crouch,
            face=self.face,
        )


NeuralPetsMotion.__annotations__ |= {
    f"{part}_{name}": _map_end(part, end) for part in PARTS for end, name in enumerate(("first", "last"))
}


def motion_of(rig: bpy.types.Object) -> NeuralPetsMotion:
    return typed(rig.neuralpets_motion, NeuralPetsMotion)  # type: ignore[attr-defined]


def register() -> None:
    bpy.utils.register_class(NeuralPetsOrder)
    bpy.utils.register_class(NeuralPetsMotion)
    pointer = PointerProperty(type=NeuralPetsMotion, override=_OVERRIDABLE)
    bpy.types.Object.neuralpets_motion = pointer  # type: ignore[attr-defined]


def unregister() -> None:
    del bpy.types.Object.neuralpets_motion  # type: ignore[attr-defined]
    bpy.utils.unregister_class(NeuralPetsMotion)
    bpy.utils.unregister_class(NeuralPetsOrder)
