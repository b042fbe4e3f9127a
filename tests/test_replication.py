import pytest

import gcmlib as gcm
from gcmlib import replication
from gcmlib.replication import Difference, audit, compare

AGREEING = {"T": 1.324, "error": -0.3, "order": [24, 20], "<claim>": True}
LATE = Difference({"T": 1.33}, "It stopped early.", "None.")


@pytest.fixture(autouse=True)
def paper(tmp_path, monkeypatch):
    folder = tmp_path / "published" / "paper"
    folder.mkdir(parents=True)
    (folder / "t.csv").write_text('item,printed\nT,1.32\nerror,0\norder,"24, 20"\n<claim>,yes\n')
    monkeypatch.setattr(replication, "DATA", tmp_path)


def test_values_are_shown_at_the_printed_precision():
    comparison = compare("paper/t", AGREEING)
    assert comparison.table["recomputed"].tolist() == ["1.32", "0", "24, 20", "yes"]
    assert set(comparison.table["status"]) == {"matches"}
    assert "&lt;claim&gt;" in comparison._repr_mimebundle_()["text/html"]


def test_a_declared_difference_shows_its_reason():
    text = repr(compare("paper/t", AGREEING | {"T": 1.326}, [LATE]))
    assert "differs [1]" in text and "[1] It stopped early." in text


@pytest.mark.parametrize(
    ("changes", "options", "message"),
    [
        ({"T": 1.3251}, {}, "printed as 1.32 but comes out as 1.33"),
        ({"T": float("nan")}, {}, "not declared"),
        ({"order": [20, 24]}, {}, "not declared"),
        ({"<claim>": False}, {}, "not declared"),
        ({}, {"differs": [LATE]}, "now matches"),
        ({"T": 7}, {"differs": [LATE]}, "declared to be 1.33, but is now 7.00"),
        ({"T": 1.33}, {"differs": [Difference({"T": 1.33}, "", "")]}, "needs a reason"),
        ({}, {"unavailable": {"T": "No data."}}, "but was recomputed"),
        ({"U": 1}, {}, "no item 'U'"),
    ],
)
def test_drift_raises(changes, options, message):
    with pytest.raises(gcm.GcmError, match=message):
        compare("paper/t", AGREEING | changes, **options)


def test_an_item_cannot_be_left_out_in_silence():
    rest = {key: value for key, value in AGREEING.items() if key != "T"}
    with pytest.raises(gcm.GcmError, match="T was not recomputed"):
        compare("paper/t", rest)
    table = compare("paper/t", rest, unavailable={"T": "No data."}).table
    assert table.loc["T", ["status", "reason"]].tolist() == ["cannot be recomputed", "No data."]


def test_an_audit_never_reports_a_match():
    verdicts = {"T": False, "error": True, "order": None, "<claim>": True}
    with pytest.raises(gcm.GcmError, match="not declared"):
        audit("paper/t", verdicts, "No data.")
    table = audit(
        "paper/t", verdicts, "No data.", [Difference({"T": False}, "Smudged.", "None.")]
    ).table
    endings = ["; inconsistent", "; consistent", "", "; consistent"]
    assert table["status"].tolist() == ["cannot be recomputed" + ending for ending in endings]
