import re

import pytest
from hypothesis import example, given
from hypothesis import strategies as st

from bids_app.outputs.labels import as_label, labels_for, sided_labels

TEXTS = st.lists(st.text("CScs+-. 28_é\u03b1音", max_size=4) | st.text(max_size=3), max_size=8, unique=True)


@pytest.mark.parametrize(
    "labels",
    [
        {"CS+": "CSplus", "CS-": "CSminus", "tone 1": "tone1"},
        {"CS+": "CS"},
        {"2.8 kHz": "2p8kHz", "28 kHz": "28kHz"},
        {"-5 dB": "minus5dB", "5 dB": "5dB", "1-2": "1to2", "12": "12"},
        {"\u03b1 band": "alphaband", "\u03b2 band": "betaband"},
    ],
)
def test_labels_are_readable(labels):
    assert labels_for(labels) == labels


def test_regions_keep_their_sides():
    assert list(sided_labels(["PV+_L", "PV-_L", "PV+", "Ce_R"]).values()) == ["PVplus_L", "PVminus_L", "PVplus", "Ce_R"]


@given(TEXTS, st.booleans())
@example(["CS+", "CS-", "CSplus", "", "+", "plus"], True)
def test_labels_never_collide_and_change_only_where_they_would(texts, in_files):
    labels, fold = labels_for(texts, ["c"], in_files), str.lower if in_files else str
    assert labels == labels_for(texts[::-1], ["c"], in_files) and set(labels) == set(texts)
    assert len({"c", *map(fold, labels.values())}) == len(texts) + 1
    plain = ["c", "", *(fold(as_label(text)) for text in texts)]
    for text, label in labels.items():
        assert re.fullmatch("[A-Za-z0-9]+", label)
        assert label == as_label(text) or plain.count(fold(as_label(text))) > 1
