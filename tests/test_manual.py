"""The manual's commands, settings and links."""

import re
import shlex
from pathlib import Path

import pytest

from bids_app import main
from bids_app.inputs.dwi.tracts import read_definitions
from bids_app.settings.load import load_settings
from testbed.command import assert_conforms, read_tsv

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
RAW = {"cage.mp4": "freezing/sub-pair/beh/sub-pair_task-fear_video.mp4", "open-ephys": "foreign/open-ephys"}
RAW["cageDLC.csv"] = "foreign/deeplabcut-single.csv"


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(encoding="utf-8"), re.MULTILINE | re.DOTALL)


def commands(page):
    lines = [line for block in blocks(page, "sh") for line in block.splitlines()]
    return [shlex.split(line, comments=True)[1:] for line in lines if line.startswith("eacsuite ")]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target, _, anchor in (link.partition("#") for link in re.findall(r"]\((?!http)(.+?)\)", page.read_text())):
        linked = page.parent / target if target else page
        assert linked.exists(), target
        headings = re.findall(r"^#+ (.+)", linked.read_text(), re.MULTILINE) if anchor else [""]
        assert anchor in [re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings]


def test_the_settings_that_are_shown_or_named_exist(tmp_path):
    examples = [block for page in PAGES for block in blocks(page, "toml")]
    for text in examples:
        (path := tmp_path / "example.toml").write_text(text)
        if "[tracts." in text:
            assert read_definitions([path], ["amygdala", "putamen", "area_32", "frontal_pole"]).tracts
        else:
            assert load_settings(toml=text) != load_settings()
    sections = load_settings().model_dump()
    pattern = rf"(?:`|--set )({'|'.join(sections)})\.([a-z_]+)[`=]"
    named = {pair for page in PAGES for pair in re.findall(pattern, page.read_text())}
    assert len(examples) > 3 and len(named) > 10
    assert [pair for pair in named if pair[1] not in sections[pair[0]]] == []


def test_the_step_that_is_shown_is_the_real_one():
    (shown,) = blocks(ROOT / "docs/architecture.md", "python")
    assert shown in (ROOT / "bids_app/steps/pet/static.py").read_text()


@pytest.mark.realdata
def test_a_lab_that_follows_the_manual_gets_from_its_own_files_to_a_report(data, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name, source in RAW.items():
        Path(name).symlink_to(data / source)
    for page in ("datasets", "freezing", "pose"):
        for command in commands(ROOT / f"docs/{page}.md"):
            assert main(command) == 0, command
    assert 10 < read_tsv("derivatives/group/measures.tsv")["freezing_task-fear_percent"].item() < 90
    assert any(Path("clips").glob("*.mp4")) and any(Path("later").glob("sub-01/beh/*_desc-postures_events.tsv"))
    for example in blocks(ROOT / "docs/api.md", "python"):
        exec(example, names := {})
    assert len(names["bouts"]) == 1
    assert_conforms(tmp_path / "derivatives")


@pytest.mark.parametrize("page", ["README.md", "docs/running.md", "docs/statistics.md", "docs/templates.md"])
def test_the_other_commands_get_as_far_as_the_missing_dataset(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("model.toml").write_text(blocks(ROOT / "docs/statistics.md", "toml")[0])
    levels = [command for command in commands(ROOT / page) if {"participant", "group"} & set(command)]
    assert {main(command) for command in levels} == {66}
