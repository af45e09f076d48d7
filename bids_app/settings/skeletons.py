"""The built-in skeletons, and the names under which trackers list their parts."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import pairwise

Pair = tuple[str, str]


@dataclass(frozen=True)
class BodyPlan:
    """A skeleton with all the parts that it may have. Of each list of choices, the first that is tracked is used."""

    edges: tuple[Pair, ...]
    fronts: tuple[str, ...]  # choices for the front end of the spine
    rears: tuple[str, ...]
    sides: tuple[Pair, ...]  # choices for the left and right parts that say which way the torso faces

    @property
    def parts(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(part for edge in self.edges for part in edge))


def _chain(*parts: str) -> tuple[Pair, ...]:
    return tuple(pairwise(parts))


def _limbs(root: str, *parts: str) -> tuple[Pair, ...]:
    return tuple(edge for side in ("left", "right") for edge in _chain(root, *(f"{side}_{part}" for part in parts)))


def _pairs(*parts: str) -> tuple[Pair, ...]:
    return tuple((f"left_{part}", f"right_{part}") for part in parts)


BODY_PLANS = {
    # Without ears, wrists, ankles and the like, this is the 15-point macaque; without elbows too, the 13-point one.
    "macaque": BodyPlan(
        _chain("hip", "neck", "head", "nose")
        + _chain("hip", "tail_base", "tail_mid", "tail_tip")
        + _limbs("head", "ear")
        + _limbs("neck", "shoulder", "elbow", "wrist", "hand")
        + _limbs("hip", "hip", "knee", "ankle", "foot")
        + _limbs("nose", "eye"),
        fronts=("neck",),
        rears=("hip",),
        sides=_pairs("shoulder", "hip", "ear"),
    ),
    # With all that SuperAnimal's mouse and quadruped have, but for antlers.
    "rodent": BodyPlan(
        _chain("tail_base", "low_back", "loin", "waist", "mid_body", "mid_back", "high_back", "neck_end", "neck")
        + _chain("neck", "head", "nose")
        + _chain("tail_base", "tail_0", "tail_1", "tail_2", "tail_mid", "tail_3", "tail_4", "tail_5", "tail_tip")
        + _limbs("head", "ear", "ear_tip")
        + _limbs("neck", "shoulder", "elbow", "wrist", "hand")
        + _limbs("mid_back", "side")
        + _limbs("low_back", "hip", "leg", "knee", "ankle", "foot")
        + _limbs("nose", "eye")
        + _chain("nose", "upper_jaw", "lower_jaw")
        + _limbs("upper_jaw", "mouth_end")
        + _chain("neck", "throat_base", "throat_end", "belly"),
        fronts=("neck", "head", "nose"),
        rears=("tail_base", "low_back"),
        sides=_pairs("shoulder", "hip", "ear", "side", "leg", "foot", "hand"),
    ),
    # COCO's 17 points, as for people and in MacaquePose. None is on the spine, so its ends are MIDPOINTS.
    "coco": BodyPlan(
        _chain("mid_hip", "mid_shoulder", "nose")
        + _limbs("nose", "eye", "ear")
        + _limbs("mid_shoulder", "shoulder", "elbow", "wrist")
        + _limbs("mid_hip", "hip", "knee", "ankle"),
        fronts=("mid_shoulder",),
        rears=("mid_hip",),
        sides=_pairs("shoulder"),
    ),
    "fly": BodyPlan(
        _chain("abdomen", "thorax", "neck", "head")
        + _limbs("head", "eye")
        + _limbs("thorax", "wing")
        + _limbs("thorax", "foreleg1", "foreleg2", "foreleg3", "foreleg4")
        + _limbs("thorax", "midleg1", "midleg2", "midleg3", "midleg4")
        + _limbs("thorax", "hindleg1", "hindleg2", "hindleg3", "hindleg4"),
        fronts=("head",),
        rears=("abdomen",),
        sides=_pairs("eye", "wing"),
    ),
}
MIDPOINTS = {"mid_shoulder": ("left_shoulder", "right_shoulder"), "mid_hip": ("left_hip", "right_hip")}
CENTRES = ("mid_body", "mid_back")  # choices for the middle of the body

# Spelt without separators, and without the side. In order of preference: `tail` is the base if nothing else is.
SYNONYMS = {
    "nose": "nose snout nosetip",
    "head": "head headcenter headcentre",
    "neck": "neck nape neckbase headbase spinef spinefront upperback",
    "mid_back": "midback spinem spinemid midspine back spine bodycenter bodycentre center centre centroid body trunk",
    "low_back": "lowback lowerback spinel spinerear rump",
    "hip": "hip hips pelvis haunch",
    "tail_base": "tailbase basetail tailroot tailstart proximaltail buttproximaltail tti butt tail",
    "tail_mid": "tailmid midtail tailmiddle tailcenter tailcentre",
    "tail_tip": "tailtip tailend tiptail distaltail tail",
    "hand": "hand forepaw frontpaw pawfront forelimb foreleg frontleg",
    "foot": "foot hindpaw backpaw rearpaw pawhind hindfoot",
    "leg": "leg hindleg hindlimb backleg",
    "side": "side lateral flank bodyside",
}
# Tried once those are used up, and in this order: `Spine_1` is the neck if nothing else is.
FURTHER_SYNONYMS = {
    "nose": "tipofnose snouttip",
    "head": "headmidpoint midhead headmid headf forehead",
    "neck": "spine1 headb",
    "mid_back": "backmiddle bodymiddle midbody mousecenter mousecentre",
    "mid_body": "mousecenter mousecentre bodycenter bodycentre center centre centroid",
    "high_back": "spine1 backbase upperback withers",
    "low_back": "midbackend3 backend spine2",
    "loin": "midbackend2",
    "waist": "midbackend",
    "belly": "bellybottom",
    "tail_base": "tb rootoftail baseoftail tailbeginning",
    "tail_tip": "tt tipoftail",
    "ear": "earbase",
    "ear_tip": "earend",
    "shoulder": "fhip frontthai frontthigh",
    "elbow": "frontknee",
    "wrist": "arm",
    "hand": "forepaw1 foreleg1",
    "side": "bc midside bodymiddle bodycenter bodycentre",
    "hip": "bhip backthai backthigh",
    "knee": "backknee",
    "ankle": "shin",
    "foot": "hindpaw1 hindleg1",
}
SIDES = {"l": "left", "left": "left", "r": "right", "right": "right"}


def canonical_part(name: str) -> str:
    """The built-in name of a part, such as `left_hand` for `Front Paw L`; any other name, in that style."""
    side, rest = split_side(name)
    known = next((part for part, spellings in SYNONYMS.items() if rest in spellings.split()), rest)
    return f"{side}_{known}" if side else known


def match_parts(wanted: Iterable[str], tracked: Sequence[str]) -> dict[str, str]:
    """The tracked part for each wanted one that has any: the same name if possible, or else a known synonym."""
    wanted = list(wanted)
    matched = {part: part for part in wanted if part in tracked}
    for spell in (lambda part: [split_side(part)], _spellings):
        for part in wanted:
            free = {split_side(name): name for name in reversed(tracked) if name not in matched.values()}
            if part not in matched and (found := [free[key] for key in spell(part) if key in free]):
                matched[part] = found[0]
    return {part: matched[part] for part in wanted if part in matched}


def match_skeleton(wanted: Sequence[str], tracked: Sequence[str]) -> dict[str, str]:
    """As `match_parts`, and then by the further synonyms, and by sides that are glued to a name, as in `earl`."""
    matched, keys = match_parts(wanted, tracked), _unglued(tracked)
    choices = [(part, key) for part in wanted for key in (split_side(part), *_spellings(part))]
    for known, spellings in FURTHER_SYNONYMS.items():
        sided = {"": known} | {side: f"{side}_{known}" for side in ("left", "right")}
        choices += [(part, (side, spelling)) for side, part in sided.items() for spelling in spellings.split()]
    for part, key in choices:
        if part in wanted and part not in matched and key in keys and keys[key] not in matched.values():
            matched[part] = keys[key]
    return {part: matched[part] for part in wanted if part in matched}


def split_side(name: str) -> tuple[str, str]:
    """A part's side ("" for none) and the rest of its name, in lower case without separators."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=[A-Z])(?=[A-Z][a-z])", " ", name).lower()
    words = re.findall(r"[^\W_]+", re.sub(r"^(left|right)|(left|right)$", r" \g<0> ", spaced))
    if "".join(words) == "spinel":  # DANNCE's lower spine
        return "", "spinel"
    side = next((word for word in words if word in SIDES), "")
    return SIDES.get(side, ""), "".join(word for word in words if word != side)


def _unglued(tracked: Sequence[str]) -> dict[Pair, str]:
    """Each name by its side and rest. A letter is a side only where the other side is tracked too: `rear` is no ear."""
    keys = {split_side(name): name for name in reversed(tracked)}
    plain = {rest: name for (side, rest), name in keys.items() if not side}
    for rest, name in plain.items():
        for letter in re.finditer(r"^l|l(?=\d*$)", rest):
            before, after = rest[: letter.start()], rest[letter.end() :]
            if mirrored := plain.get(f"{before}r{after}"):
                keys = {("left", before + after): name, ("right", before + after): mirrored} | keys
    return keys


def _spellings(part: str) -> list[Pair]:
    side, rest = split_side(part)
    spellings = next((text.split() for text in SYNONYMS.values() if rest in text.split()), [rest])
    return [(side, spelling) for spelling in spellings]
