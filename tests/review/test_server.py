"""`eacsuite review`, on loopback and in a real browser."""

import http.client
import json
import re
import shutil
import signal
import subprocess
import sys
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import psutil
import pytest
from playwright.sync_api import expect

from bids_app import main
from bids_app.demo.freezing.video import Scene, pictures
from bids_app.outputs.video import write_video
from testbed.command import read_tsv, run_here
from testbed.freezing.scoring import BOUTS
from testbed.study import import_study, snapshot, write_sheet

RIG = "sub-rig1_task-fear_desc-freezing"
PAGE = f"sub-rig1/beh/{RIG}_review.html"
VERDICT = {
    "analysis": "freezing",
    "recording": "sub-plain_task-fear",
    "verdict": "fail",
    "time": "2025-01-01T00:00:00Z",
}
SHOWN_PIXEL = """() => {
    const pen = Object.assign(document.createElement("canvas"), { width: 128, height: 96 }).getContext("2d");
    pen.drawImage(video, 0, 0, 128, 96);
    const isLit = (bit) => pen.getImageData(8 * bit + 4, 4, 1, 1).data[0] > 128;
    return [...Array(8).keys()].reduce((n, bit) => n + isLit(bit) * 2 ** bit, 0);
}"""


@dataclass
class Server:
    root: Path
    process: subprocess.Popen
    port: int
    token: str

    def url(self, path=""):
        return f"http://127.0.0.1:{self.port}/{path}?token={self.token}"

    def ask(self, path, content=None, token=None, **headers):
        """The status and the body. The path goes as it is typed."""
        connection = http.client.HTTPConnection("127.0.0.1", self.port, timeout=30)
        headers = ({} if content is None else {"Origin": f"http://127.0.0.1:{self.port}"}) | headers
        headers = {name.replace("_", "-"): value for name, value in headers.items() if value is not None}
        body = None if content is None else json.dumps(content)
        connection.request(
            "POST" if body else "GET", f"/{self.token if token is None else token}/{path}", body, headers
        )
        with connection.getresponse() as response:
            return response.status, response.read()


def numbered(frames):
    """Each frame carries its number, as eight squares along the top."""
    for number, (time, picture) in enumerate(frames):
        picture[:8, :64] = 255 * np.repeat(number >> np.arange(8) & 1, 8)
        yield time, picture


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    """A rig's AVI, an MP4, and a mouse that never moves; all linked from outside the dataset."""
    root, scene = tmp_path_factory.mktemp("review"), Scene(width=128, height=96, rate=10)
    (root / "lab").mkdir()
    films = {"rig_1.avi": BOUTS, "plain.mp4": BOUTS, "still.mp4": np.array([[0, 12.0]])}
    for seed, (name, bouts) in enumerate(films.items()):
        frames = pictures(scene, bouts, 12, np.random.default_rng(seed))
        how = {"codec": "mpeg4", "options": {"qmax": "3"}, "is_even": True} if name.endswith("avi") else {}
        write_video(root / "lab" / name, numbered(frames) if how else frames, 10, **how)
    rows = [{"file": name, "participant": name[:-4], "task": "fear", "species": "mouse"} for name in films]
    rows[0] |= {"start_time": 100, "crop": "0 10 128 86"}
    assert import_study(write_sheet(root / "lab/study.csv", rows), root / "bids", "--link") == 0
    assert run_here(root / "bids", root / "out") == run_here(root / "bids", root / "out", "group") == 0
    command = [sys.executable, "-m", "bids_app", "review", root / "bids", root / "out"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as process:
        port, token = re.search(r"http://127\.0\.0\.1:(\d+)/\?token=(\w{32})$", process.stdout.readline()).groups()
        yield Server(root, process, int(port), token)
        process.send_signal(signal.SIGTERM)
        process.communicate(timeout=30)
    assert process.returncode == 0


@pytest.fixture
def tab(browser, server):
    """It must change nothing but review/, which starts empty."""
    shutil.rmtree(server.root / "out/review", ignore_errors=True)
    context, errors = browser.new_context(viewport={"width": 1280, "height": 900}), []
    (page := context.new_page()).on("pageerror", lambda error: errors.append(error))
    yield page
    context.close()
    assert not errors


def test_it_listens_on_loopback_alone(server):
    sockets = psutil.Process(server.process.pid).net_connections()
    assert [own.laddr.ip for own in sockets if own.status == "LISTEN"] == ["127.0.0.1"]


@pytest.mark.parametrize("path", ["", "sub-plain.html", f"_videos/{RIG}", "group/measures.tsv"])
def test_nothing_is_served_without_the_token_or_to_another_site(server, path):
    assert server.ask(path)[0] == server.ask(path, Host="localhost:9")[0] == 200
    assert {server.ask(path, token=token)[0] for token in ("x", server.token[:-1], "%C3%A9")} == {403}
    assert {server.ask(path, Host=host)[0] for host in ("lab.example", "127.0.0.1.example")} == {403}
    assert {server.ask(path, Origin=origin)[0] for origin in ("http://lab.example", "null", "http://127.0.0.1:9")} == {
        403
    }


def test_nothing_outside_the_derivatives_is_served_but_linked_videos(server):
    (secret := server.root / "lab/secret.txt").write_text("private")
    (server.root / "out/stray.txt").symlink_to(secret)
    (server.root / "out/lab").symlink_to(secret.parent)
    paths = [
        "../lab/secret.txt",
        "%2e%2e/lab/secret.txt",
        "sub-plain/..%2f..%2flab/secret.txt",
        str(secret),
        "stray.txt",
    ]
    paths += ["lab/secret.txt", "lab/", ".eacsuite/work", "a%00b", "_videos/..%2f..%2flab%2fsecret.txt", "x" * 5000]
    assert {server.ask(path)[0] for path in paths} == {404}
    assert server.ask(f"_videos/{RIG}", Range="bytes=4-19") == (206, (server.root / "lab/rig_1.avi").read_bytes()[4:20])
    (link := next(server.root.glob("bids/sub-still/beh/*.mp4"))).rename(aside := link.with_name(".aside"))
    link.symlink_to(secret)
    status, body = server.ask("_videos/sub-still_task-fear_desc-freezing")
    aside.replace(link)
    assert status == 400 and b"private" not in body


def test_only_sound_reviews_from_its_own_pages_are_written(server):
    before = snapshot(server.root)
    assert {server.ask("_verdicts", VERDICT, Origin=origin)[0] for origin in (None, "http://lab.example")} == {403}
    assert server.ask("_verdicts", VERDICT, token="x")[0] == 403 and server.ask("sub-plain.html", VERDICT)[0] == 405
    faults = [[1], VERDICT | {"verdict": "maybe"}, VERDICT | {"recording": "sub-../x"}, VERDICT | {"analysis": "pet"}]
    assert {server.ask("_verdicts", content)[0] for content in faults} == {400}
    names = (RIG, "..%2f..%2fbids%2fx", "sub-rig1_task-other_desc-freezing")
    assert {server.ask(f"_reviews/{name}", {"format_version": 1, "recording": name})[0] for name in names} == {400}
    assert snapshot(server.root) == before


def test_the_doubtful_come_first_and_a_verdict_is_saved_at_once(server, tab):
    tab.goto(server.url())
    rows = tab.locator("tbody tr")
    assert "sub-still" in rows.first.inner_text() and "rig_1" in tab.inner_text("tbody")
    rows.first.locator(".verdict").click(click_count=2)
    rows.first.locator("input").fill("<b>Asleep</b>")
    expect(tab.locator("#saved")).to_have_text("Saved in review/.")
    tab.reload()
    assert rows.last.locator("input").input_value() == "<b>Asleep</b>"
    rows.last.get_by_text("report").click()
    expect(tab.locator(".verdict")).to_have_text("fail")
    assert run_here(server.root / "bids", server.root / "out", "group", pages=False) == 0
    assert "marked it as failed. <b>Asleep</b>" in read_tsv(server.root / "out/group/qc.tsv")["reason"].iloc[-1]
    tab.click(".verdict")
    expect(tab.locator("#saved")).to_have_text("Saved in review/.")
    assert [json.loads(path.read_text())["verdicts"] for path in (server.root / "out/review").iterdir()] == [[]]


def test_a_rigs_avi_shows_the_very_frame_and_plays_to_its_end(server, tab):
    tab.goto(server.url(PAGE))
    for frame in (0, 97, 40, 39, 119, 21):
        tab.wait_for_function("video.readyState >= 2")
        tab.evaluate(f"seek({100 + frame / 10})")
        tab.wait_for_function(f"!video.seeking && ({SHOWN_PIXEL})() === {frame}", timeout=10_000)
    tab.reload()
    tab.wait_for_function("video.readyState >= 2")
    tab.evaluate("video.playbackRate = 8; play()")
    tab.wait_for_function("state.time > 111.8", timeout=20_000)
    assert tab.locator("#missing").is_hidden()


def test_a_linked_mp4_plays_as_it_is(server, tab):
    tab.goto(server.url())
    tab.locator("tr", has_text="sub-plain").get_by_text("video", exact=True).click()
    tab.wait_for_function("video.readyState >= 2 && !video.src.startsWith('blob:')")


def test_edits_are_saved_shown_again_and_applied_and_a_stale_page_loses_none(server, tab):
    stale = tab.context.new_page()
    for page in (tab, stale):
        page.goto(server.url(PAGE))
    for key in ("n", "Delete", "s"):
        tab.keyboard.press(key)
    expect(tab.locator("#status")).to_contain_text("Saved in review/")
    edited = tab.evaluate("bouts")
    assert len(edited) == len(BOUTS) - 1
    stale.keyboard.press("s")
    expect(stale.locator("#status")).to_contain_text("NOT saved")
    tab.reload()
    assert np.array(tab.evaluate("bouts")) == pytest.approx(np.array(edited))
    assert run_here(server.root / "bids", server.root / "out", pages=False) == 0
    applied = read_tsv(server.root / f"out/sub-rig1/beh/{RIG}_events.tsv")[["onset", "duration"]].cumsum(axis=1)
    assert applied.to_numpy() == pytest.approx(np.array(edited))


def test_it_needs_results_and_a_free_port(server, tmp_path):
    assert main(["review", server.root / "bids", tmp_path]) == 66
    assert main(["review", server.root / "bids", server.root / "out", "--port", server.port]) == 64
