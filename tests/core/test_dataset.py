import json

import pytest

from bids_app.errors import InputError, Refusal
from bids_app.inputs.dataset import Dataset, check_name
from bids_app.settings.request import Selection

FILES = (
    "sub-1/ses-a/anat/sub-1_ses-a_T1w.nii.gz",
    "sub-1/ses-a/func/sub-1_ses-a_task-rest_run-01_bold.nii.gz",
    "sub-1/ses-b/func/sub-1_ses-b_task-rest_acq-fast_bold.nii.gz",
    "sub-1/ses-b/func/sub-1_ses-b_task-nec_bold.nii",
    "sub-1/ses-b/func/._sub-1_ses-b_task-nec_bold.nii",
    "sub-1/ses-b/beh/sub-1_ses-b_task-nec_video.MP4",
    "sub-10/func/sub-10_task-rest_bold.nii.gz",
    "sub-2/func/sub-2_task-rest_bold.nii.gz",
    "derivatives/x/sub-1/func/sub-1_task-rest_bold.nii.gz",
)


@pytest.fixture
def root(tmp_path):
    root = tmp_path / ".hidden parent" / "bids"
    for name in FILES:
        (root / name).parent.mkdir(parents=True, exist_ok=True)
        (root / name).write_text("x")
    return root


def bold(root, **selection):
    return [
        source.path.name.partition("_bold")[0] for source in Dataset(root, Selection(**selection)).find("func", "bold")
    ]


def test_selection(root):
    assert len(bold(root)) == 5
    assert bold(root, participants=("10",)) == ["sub-10_task-rest"]
    assert bold(root, participants=("1", "2"), sessions=("a",)) == ["sub-1_ses-a_task-rest_run-01", "sub-2_task-rest"]
    assert bold(root, tasks=("nec",)) == ["sub-1_ses-b_task-nec"]


def test_videos_and_another_visits_anatomy_are_found(root):
    dataset = Dataset(root, Selection(("1",), sessions=("b",)))
    assert len(dataset.find("beh", "video", None)) == 1
    assert (len(dataset.find("anat", "T1w")), len(dataset.find_any("anat", "T1w"))) == (0, 1)


@pytest.mark.parametrize(
    ("filters", "expected"),
    [
        ({"bold": {"acquisition": "*"}, "fmap": {"datatype": "fmap"}}, ["sub-1_ses-b_task-rest_acq-fast"]),
        ({"bold": {"session": "b", "acquisition": None, "suffix": "bold"}}, ["sub-1_ses-b_task-nec"]),
        ({"bold": {"run": [1]}, "t1w": {"reconstruction": None}}, ["sub-1_ses-a_task-rest_run-01"]),
    ],
)
def test_fmriprep_filters(root, filters, expected):
    (root.parent / "filter.json").write_text(json.dumps(filters))
    assert bold(root, participants=("1",), filter_file=root.parent / "filter.json") == expected


def test_a_misspelt_filter_entity_is_refused(root):
    (root.parent / "filter.json").write_text('{"bold": {"tsak": "rest"}}')
    with pytest.raises(Refusal, match="tsak"):
        bold(root, filter_file=root.parent / "filter.json")


def test_a_filter_for_no_kind_of_file_is_named(root, caplog):
    (root.parent / "filter.json").write_text('{"blod": {"task": "nec"}, "sbref": {}}')
    assert len(bold(root, filter_file=root.parent / "filter.json")) == 5
    assert "blod names no kind of file" in caplog.text and "Did you mean bold?" in caplog.text
    assert len(caplog.records) == 1


def test_inheritance(root):
    (root / "task-rest_bold.json").write_text('{"RepetitionTime": 2, "EchoTime": 0.03}', encoding="utf-8-sig")
    (root / "task-nec_bold.json").write_text('{"RepetitionTime": 9}')
    (root / "task-rest_events.tsv").write_text("onset")
    (root / "sub-2/func/sub-2_task-rest_bold.json").write_text('{"RepetitionTime": 1}')
    dataset = Dataset(root)
    (own,), (inherited,) = dataset.find("func", "bold", subject="2"), dataset.find("func", "bold", subject="10")
    assert own.metadata == {"RepetitionTime": 1, "EchoTime": 0.03}
    assert inherited.metadata["RepetitionTime"] == 2
    assert own.sidecar_of("EchoTime") == root / "task-rest_bold.json"
    assert dataset.companion(own, "events", ".tsv") == root / "task-rest_events.tsv"


def test_a_file_in_another_participants_folder_is_refused(root):
    (root / "sub-2/func/sub-2_task-rest_bold.nii.gz").rename(root / "sub-2/func/sub-3_task-rest_bold.nii.gz")
    with pytest.raises(InputError, match="name says sub-3, but the folder says sub-2"):
        check_name(Dataset(root).find("func", "bold", subject="2")[0])
