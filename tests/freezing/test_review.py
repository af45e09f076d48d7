"""The review page in a real browser, and the file that it saves."""

import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from playwright.sync_api import expect

from bids_app.demo.freezing.video import Scene, pictures
from bids_app.errors import InputError
from bids_app.inputs.freezing.reviews import find_review
from bids_app.inputs.freezing.video import describe_video
from bids_app.inputs.source import Source
from bids_app.steps.freezing.video import convert_preview
from testbed.freezing import rigs
from testbed.freezing.scoring import BOUTS, Collected, filmed, score, score_frames

RECORDING = "sub-01_desc-freezing"
REVIEW = {"format_version": 1, "recording": RECORDING, "span": [0, 12], "threshold": 0.1, "min_bout": 1}
REVIEW |= {"bouts": [{"onset": 1, "duration": 2}], "time": "2025-01-01T00:00:00Z"}


@pytest.fixture(scope="module")
def video(tmp_path_factory):
    return filmed(tmp_path_factory.mktemp("review") / "a #1 <video>.mp4")


def show(page, video, **options):
    out = score(video, **options)
    video.with_name("page.html").write_text(out.written["freezing_review"], encoding="utf-8")
    page.goto(video.with_name("page.html").as_uri())
    return out


def totals(out):
    return "Freezing {percent:.1f}%: {total:.1f} s in {count} bouts".format(**out.measures)


def press(page, *keys):
    for key in keys:
        page.keyboard.press(key)


def save(page, folder):
    with page.expect_download() as download:
        press(page, "s")
    download.value.save_as(folder / "review" / download.value.suggested_filename)
    return find_review(folder, RECORDING)


def store(folder, name=f"{RECORDING}_review.json", **changes):
    (folder / "review").mkdir(exist_ok=True)
    (folder / "review" / name).write_text(json.dumps(REVIEW | changes))


def test_the_video_plays_and_the_slider_gives_the_programs_bouts(page, video, tmp_path):
    out = show(page, video, method="change")  # for which a threshold can be set, to compare
    expect(page.locator("#totals")).to_have_text(totals(out))
    page.wait_for_function("video.readyState >= 2")
    press(page, "n")
    assert page.evaluate("video.currentTime") == pytest.approx(out.bouts[0, 0], abs=0.01)
    press(page, "Space")
    page.wait_for_function(f"state.time > {out.bouts[0, 0] + 0.2}")
    press(page, "Space")
    for level in ("-1", "-0.5", "0"):
        page.locator("#threshold").fill(level)
        moved = score(video, threshold=10 ** float(level))
        assert moved.measures["total"] > out.measures["total"]
        assert np.array(page.evaluate("bouts")) == pytest.approx(moved.bouts)
        expect(page.locator("#totals")).to_have_text(totals(moved))
    assert save(page, tmp_path).threshold == 1


def test_the_page_shows_the_animal_and_says_why_time_is_not_scored(page, tmp_path):
    frames = list(pictures(Scene(rate=10), BOUTS, 12, np.random.default_rng(0)))
    footage = rigs.footage_of(frames, score_frames(video := tmp_path / "video.mp4", frames))
    score_frames(video, rigs.titled(replace(footage, frames=rigs.laser(footage, 90)), 1.5))
    out = show(page, video)
    expect(page.locator("#totals")).to_have_text(totals(out))
    assert np.array(page.evaluate("bouts")) == pytest.approx(out.bouts)
    expect(page.locator("#clock")).to_contain_text("no picture of the box")
    lit = out.written["freezing_trace"].query("discounted == 'glow'").iloc[0]
    page.evaluate(f"seek({lit['onset']})")
    expect(page.locator("#clock")).to_contain_text("Discounted: a glow")
    x, y, width, height = (float(page.locator("#animal").get_attribute(name)) for name in ("x", "y", "width", "height"))
    assert x < lit["x_pixels"] < x + width < x + 45 and y < lit["y_pixels"] < y + height < y + 45
    assert save(page, tmp_path).view["Method"] == "animal"


def test_edits_are_saved_applied_and_shown_again(page, video, tmp_path):
    start = show(page, video).bouts[1, 0]
    page.locator("#reviewer").fill("</script> sm")
    page.locator("h1").click()
    press(page, "f", "Shift+ArrowRight", "f")  # a new bout from 0 to 1 s
    press(page, "n", "Delete", "n", "Delete", "z")  # the first goes; the second goes and comes back
    press(page, "ArrowRight", "i", "m", "Escape", "Shift+ArrowRight", "Shift+ArrowRight", "o")
    review = save(page, tmp_path)
    expected = np.array([[0, 1], [start + 0.1, start + 2.1]])
    assert review.bouts == pytest.approx(expected)
    out = show(page, video, review=review)
    assert out.bouts == pytest.approx(expected)
    assert (out.metadata["Review"]["Reviewer"], out.measures["reviewed"]) == ("</script> sm", 1)
    expect(page.locator("#totals")).to_have_text("Freezing 25.0%: 3.0 s in 2 bouts")
    page.locator("#automatic").click()
    expect(page.locator("#totals")).to_have_text(totals(score(video)))


def test_a_video_that_browsers_cannot_play_can_be_converted(page, tmp_path):
    video, out = filmed(tmp_path / "video.ts"), Collected()
    show(page, video)
    expect(page.locator("#missing")).to_be_visible()
    described = describe_video(Source(video, {}))
    assert not described.plays_in_browsers
    convert_preview(Source(video, {}), described, out)
    out.written["freezing_preview"](tmp_path / "preview.mp4")
    page.locator("#choose").set_input_files(tmp_path / "preview.mp4")
    expect(page.locator("#missing")).to_be_hidden()
    assert page.evaluate("video.duration") == pytest.approx(12, abs=0.11)


def test_the_latest_of_several_downloads_holds(tmp_path):
    store(tmp_path)
    store(tmp_path, f"{RECORDING}_review (1).json", time="2025-01-02T00:00:00Z", bouts=[])
    review = find_review(tmp_path, RECORDING)
    assert (review.path.name, len(review.bouts)) == (f"{RECORDING}_review (1).json", 0)
    assert find_review(Path(tmp_path), "sub-02_desc-freezing") is None


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"format_version": 2}, "format_version is 2"),
        ({"recording": "sub-02_desc-freezing"}, "review of sub-02"),
        ({"bouts": [{"onset": 1}]}, "duration"),
        ({"bouts": [{"onset": None, "duration": 1}]}, "missing"),
        ({"span": [0, 6]}, "covers 0 to 6 s"),
    ],
)
def test_a_review_that_does_not_fit_is_refused(changes, cause, video, tmp_path):
    store(tmp_path, **changes)
    with pytest.raises(InputError, match=cause):
        score(video, review=find_review(tmp_path, RECORDING))


def test_a_review_follows_a_narrower_range_and_flags_another_minimum(video, tmp_path):
    store(tmp_path)
    out = score(video, review=find_review(tmp_path, RECORDING), time_range=(2, 8), min_bout=3)
    assert out.bouts.tolist() == [[2, 3]]
    assert "the setting is 3" in out.flags[0]
