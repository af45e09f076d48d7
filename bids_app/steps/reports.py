"""The report of each participant, and that of the group with its figures."""

from typing import TYPE_CHECKING

from bids_app.outputs.results import Results
from bids_app.outputs.writer import Derivatives

if TYPE_CHECKING:
    from bids_app.report.figures import Files


def write_participant_report(subject: str, name: str, study: str, results: Results, out: Derivatives) -> None:
    from bids_app.report.pages import About, participant_page

    out.write("participant_report", participant_page(subject, results, About(study, {f"sub-{subject}": name})))


def write_group_report(study: str, results: Results, out: Derivatives) -> None:
    from bids_app.report.pages import About, group_page

    def keep(files: "Files") -> None:
        out.write("group_figure_numbers", files.numbers, metadata=files.described, stem=files.stem)
        out.write("group_figure", files.svg, stem=files.stem)

    out.write("group_report", group_page(results, About(study, out.names), keep))
