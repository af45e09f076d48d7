"""The demo, once, through the command: the whole pipeline against planted truth."""

import io
import re
import subprocess
import sys
from contextlib import redirect_stdout

import numpy as np
import pytest

from bids_app import main
from bids_app.demo.run import SIMULATORS, run_demo
from bids_app.demo.study import Study
from bids_app.report.methods import references
from testbed.command import assert_conforms, make_dataset, read_tsv, results, steps_here

COARSE = ("--set", "connectivity.voxel_size=4")
CITATION = re.compile(r"([A-Z][\w-]+)(?: et al\.| and [A-Z][\w-]+)?,? \(?((?:19|20)\d\d)\b")


def small_demo(folder):
    """Five coarser heads, with the first one's page alone, in a third of the time."""

    def command(arguments):
        with steps_here(lambda record: record.analysis != "report" or record.subject in (None, "01")):
            return main([*arguments, *COARSE, "--nprocs", "1"])

    with redirect_stdout(io.StringIO()) as printed:
        code = run_demo(Study(folder, Study.subjects[:5], voxel=3), command)
    assert code == 0, printed.getvalue()
    return printed.getvalue(), command


def whole_demo(folder):
    done = subprocess.run([sys.executable, "-m", "bids_app", "demo", folder], capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout, main


@pytest.fixture(scope="module", params=[small_demo, pytest.param(whole_demo, marks=pytest.mark.slow)])
def demo(request, tmp_path_factory):
    """Its folder, what it printed, and the way to run a level again."""
    folder = tmp_path_factory.mktemp("demo")
    return folder, *request.param(folder)


def test_the_planted_effects_are_recovered(demo):
    folder, printed, _ = demo
    rows = re.findall(r"^(.+?) +(\S+) +(\S+) +(\S+)  (?:ok|NOT RECOVERED)$", printed, re.MULTILINE)
    assert len(rows) >= len(SIMULATORS)
    assert [row for row in rows if not abs(float(row[1]) - float(row[2])) <= float(row[3]) * 1.02] == []
    assert "SIMULATED" in printed
    assert str(folder / "derivatives/group/report.html") in printed


def test_a_clean_dataset_gives_no_warning(demo):
    assert not re.findall(r"^Warnings:\n.*", demo[1], re.MULTILINE)


def test_freezing_follows_the_metabolism_of_ce(demo):
    table = read_tsv(demo[0] / "derivatives/group/correlations.tsv")
    pair = table[
        (table["x"] + table["y"]).str.contains("pet_trc-FDG_Ce") & (table["x"] + table["y"]).str.contains("freezing")
    ]
    assert pair["r"].max() > 0.8


def test_the_mean_of_the_normalised_scans_is_like_the_template(demo):
    found = results(demo[0] / "derivatives")
    mean = found.one("anat_group_mean")
    brain, template = (
        found.read(name, tpl=mean.entities["space"]).data for name in ("template_mask", "template_brain")
    )
    assert np.corrcoef(mean.read().data[brain > 0], template[brain > 0])[0, 1] > 0.8


def test_the_derivatives_are_valid(demo):
    assert_conforms(demo[0] / "derivatives")


def test_a_second_run_computes_nothing(demo):
    folder, printed, command = demo
    before = {path: path.stat().st_mtime_ns for path in folder.glob("derivatives/[!.l]*/**/*.*")}
    for line in re.findall(r"^\$ eacsuite (.+)$", printed, re.MULTILINE):
        assert command([*line.split(), "--skip-bids-validation"]) == 0
    assert {path: path.stat().st_mtime_ns for path in before} == before != {}


@pytest.mark.parametrize("name", ["sub-01.html", "group/report.html"])
def test_each_analysis_has_a_figure_that_loads(demo, page, name):
    page.goto((demo[0] / "derivatives" / name).as_uri())
    drawn = page.locator("section:has(figure img) h2").all_inner_texts()
    assert {"Diffusion", "Seed connectivity", "PET", "Freezing", "Posture", "LFP decoding"} <= set(drawn)
    assert page.evaluate("[...document.images].every(image => image.naturalWidth > 0)")


def test_the_group_report_says_that_it_is_simulated_and_then_gives_its_results(demo, page):
    page.goto((demo[0] / "derivatives/group/report.html").as_uri())
    assert page.locator(".simulated").bounding_box()["y"] < 200
    first = page.locator("figure:has(img)").first
    assert first.bounding_box()["y"] < 900 and "correlations" in first.inner_text()
    assert not page.locator(".quality:visible").count()
    stills = page.locator("figure:has(img):not(:has(.gallery))")  # a gallery is of moving loops
    assert stills.count() == len(list(demo[0].glob("derivatives/group/figures/*.svg")))
    axes = (demo[0] / "derivatives/group/figures/correlations.svg").read_text()
    assert ">Mean freezing bout, nec (log s)<" in axes and ">freezing_task" not in axes


def test_a_map_is_folded_unless_something_survives_correction(demo, page):
    page.goto((demo[0] / "derivatives/group/report.html").as_uri())
    tables = list(demo[0].glob("derivatives/group/figures/map_*.tsv"))
    assert len(tables) >= 4
    for table in tables:
        survives = (read_tsv(table)["correction"] != "uncorrected").any()
        assert page.locator(f'a[href="figures/{table.name}"]').is_visible() == survives


def test_every_cited_work_has_a_reference(demo):
    text = " ".join(sentence for record in results(demo[0] / "derivatives").done for sentence in record.methods)
    cited = {f"{author} {year}" for author, year in CITATION.findall(text)}
    assert len(cited) >= 5
    assert [work for work in cited if not references(work)] == []


def test_another_dataset_is_left_alone(tmp_path):
    make_dataset(tmp_path / "bids")
    assert main(["demo", tmp_path]) == 73
    assert '"Test"' in (tmp_path / "bids/dataset_description.json").read_text()
