"""Parts are matched by name, and angles follow from the graph."""

import pytest

from bids_app.demo.pose.tracks import PARTS
from bids_app.errors import Skip
from bids_app.inputs.pose.trackers.dannce import MOUSE
from bids_app.settings.pose import PoseSettings
from bids_app.settings.skeletons import canonical_part
from bids_app.steps.pose.skeleton import choose_layout, plans_from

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
