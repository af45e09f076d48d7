"""Parts are matched by name, and angles follow from the graph."""

import numpy as np
import pytest

from bids_app.demo.pose.tracks import PARTS
from bids_app.errors import Skip
from bids_app.inputs.pose.trackers.dannce import MOUSE
from bids_app.inputs.tracks.motion import Tracks
from bids_app.settings.pose import PoseSettings
from bids_app.settings.skeletons import canonical_part
from bids_app.steps.pose.skeleton import choose_layout, find_layout, plans_from
from testbed.pose.mouse import simulate_mouse, with_points

BEETLE = ("head", "thorax", "gaster", "elytronL", "elytronR")
BEETLE_EDGES = [("thorax", part) for part in BEETLE if part != "thorax"]


def layout_of(parts, n_axes=3, **settings):
    return choose_layout(plans_from(PoseSettings(**settings)), parts, n_axes)


def test_the_15_point_macaque_has_the_papers_19_angles():
    skeleton = layout_of(PARTS).skeleton()
    assert (len(skeleton.parts), len(skeleton.joints), skeleton.spine) == (15, 19, ("neck", "hip"))


def test_without_elbows_the_hands_hang_from_the_shoulders():
    skeleton = layout_of([part for part in PARTS if "elbow" not in part]).skeleton()
    assert (len(skeleton.parts), len(skeleton.joints)) == (13, 17)
    assert ("neck", "left_shoulder", "left_hand") in skeleton.joints


def test_the_order_of_the_parts_does_not_matter():
    assert layout_of(PARTS[::-1]).skeleton() == layout_of(PARTS).skeleton()


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("Front Paw L", "left_hand"),
        ("HindpawR", "right_foot"),
        ("leftear", "left_ear"),
        ("RShoulder", "right_shoulder"),
        ("LEFT_KNEE", "left_knee"),
        ("Butt/Proximal Tail", "tail_base"),
        ("Tail(end)", "tail_tip"),
        ("Snout", "nose"),
        ("SpineL", "low_back"),
    ],
)
def test_trackers_names(name, expected):
    assert canonical_part(name) == expected


def test_all_of_dannces_mouse_is_a_rodent():
    layout = layout_of(MOUSE)
    assert set(layout.tracked.values()) == set(MOUSE)
    assert [layout.tracked[part] for part in layout.skeleton().spine] == ["SpineF", "Tail(base)"]


def test_tail_is_the_base_only_if_nothing_else_is():
    mouse = ["nose", "left_ear", "right_ear", "tail"]
    assert layout_of(mouse, 2).tracked["tail_base"] == "tail"
    tracked = layout_of([*mouse, "tailbase", "corner"], 2).tracked
    assert (tracked["tail_base"], tracked["tail_tip"]) == ("tailbase", "tail")
    assert "corner" not in tracked.values()


def test_an_unknown_animal_is_skipped_with_the_remedy():
    with pytest.raises(Skip, match=r"thorax.*pose\.edges"):
        layout_of(BEETLE)


def test_a_skeleton_from_the_settings():
    skeleton = layout_of(BEETLE, edges=BEETLE_EDGES, spine=("head", "gaster")).skeleton()
    assert (len(skeleton.joints), skeleton.spine, skeleton.sides) == (6, ("head", "gaster"), ("elytronL", "elytronR"))


def test_a_misspelt_spine_is_not_replaced_by_another():
    with pytest.raises(Skip):
        layout_of(BEETLE, edges=BEETLE_EDGES, spine=("head", "gastr"))


TOP_VIEW = """nose left_ear right_ear left_ear_tip right_ear_tip left_eye right_eye neck mid_back mouse_center
    mid_backend mid_backend2 mid_backend3 tail_base tail1 tail2 tail3 tail4 tail5 left_shoulder left_midside left_hip
    right_shoulder right_midside right_hip tail_end head_midpoint"""
QUADRUPED = """nose upper_jaw lower_jaw mouth_end_right mouth_end_left right_eye right_earbase right_earend left_eye
    left_earbase left_earend neck_base neck_end throat_base throat_end back_base back_end back_middle tail_base tail_end
    front_left_thai front_left_knee front_left_paw front_right_thai front_right_knee front_right_paw back_left_paw
    back_left_thai back_right_thai back_left_knee back_right_knee back_right_paw belly_bottom body_middle_right
    body_middle_left"""
MAZE = "nose headcentre neck earl earr bodycentre bcl bcr hipl hipr tailbase tailcentre tailtip"
DEEPOF = """Nose Left_ear Right_ear Left_fhip Right_fhip Left_bhip Right_bhip Spine_1 Center Spine_2 Tail_base Tail_1
    Tail_2 Tail_tip"""
FLY = "head thorax abdomen wingL wingR forelegL4 forelegR4 midlegL4 midlegR4 hindlegL4 hindlegR4 eyeL eyeR"
PAIRED = ("eye", "ear", "shoulder", "elbow", "wrist", "hip", "knee", "ankle")
COCO = "nose " + " ".join(f"{side}_{part}" for part in PAIRED for side in ("left", "right"))


@pytest.mark.parametrize(
    ("names", "front", "examples"),
    [
        (TOP_VIEW, "neck", {"mid_body": "mouse_center", "left_side": "left_midside", "head": "head_midpoint"}),
        (QUADRUPED, "neck", {"left_elbow": "front_left_knee", "right_knee": "back_right_knee"}),
        (MAZE, "neck", {"left_ear": "earl", "right_side": "bcr", "left_hip": "hipl"}),
        (DEEPOF, "neck", {"neck": "Spine_1", "low_back": "Spine_2", "left_shoulder": "Left_fhip"}),
        ("snout earL earR tb tt", "nose", {"tail_base": "tb"}),
        (FLY, "head", {"right_hindleg4": "hindlegR4"}),
        (COCO, "mid_shoulder", {"left_ear": "left_ear"}),
    ],
)
def test_every_part_of_the_common_skeletons_is_known(names, front, examples):
    layout = layout_of(names.split(), 2)
    assert {layout.tracked.get(part) for part in layout.skeleton().parts} >= set(names.split())
    assert layout.skeleton().spine[0] == front and examples.items() <= layout.tracked.items()


def test_a_letter_is_a_side_only_beside_its_mirror():
    assert "rear" not in layout_of(["nose", "neck", "back", "tailbase", "rear"], 2).tracked.values()


def test_the_spine_of_cocos_points_runs_between_their_midpoints():
    positions = np.random.default_rng(0).normal(size=(2, 17, 2))
    tracks = Tracks(tuple(COCO.split()), positions, None, np.arange(2), 1)
    found = layout_of(tracks.parts, 2).positions(tracks, ["mid_hip", "nose"])
    np.testing.assert_allclose(found, np.stack([positions[:, 11:13].mean(axis=1), positions[:, 0]], axis=1))


def test_points_are_judged_by_their_movement_and_not_only_by_their_names():
    tracks, other = (simulate_mouse(60, seed)[0] for seed in (0, 1))
    nose, rump = tracks.positions[:, 0], tracks.positions[:, -1]
    extra = {"implant": nose + 4, "wisp": 1.6 * rump - 0.6 * nose, "wisp end": 2.2 * rump - 1.2 * nose}
    arena = {"centre": np.median(nose, axis=0), "corner": (0, 0), "intruder": other.positions[:, 0], "lost": np.nan}
    layout = find_layout(plans_from(PoseSettings()), with_points(tracks, **extra, **arena), adopts=True)
    assert set(layout.tracked.values()) == {*tracks.parts, *extra} and set(layout.adopted) == set(extra)
    assert {("nose", "implant"), ("tail_base", "wisp"), ("wisp", "wisp end")} <= set(layout.skeleton().edges)
