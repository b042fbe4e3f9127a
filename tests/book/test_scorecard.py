from collections import Counter

from gcmlib.replication import item_name, published, published_tables
from tools import scorecard
from tools.notebooks import ROOT


def test_every_published_value_is_compared_exactly_once():
    compared = Counter(
        (group.table, item, printed)
        for group in scorecard.groups()
        for item, printed in zip(group.item, group.printed, strict=True)
    )
    tables = {name: published(name) for name in published_tables()}
    assert len(tables) == len([path for path in (ROOT / "data/published").rglob("*.*")])
    assert compared == Counter(
        (name, item_name(key, values.index), text)
        for name, values in tables.items()
        for key, text in values.items()
    )


def test_the_readme_repeats_the_headline():
    readme = " ".join((ROOT / "README.md").read_text(encoding="utf-8").split())
    assert scorecard.headline(scorecard.groups()) in readme


def test_every_difference_is_listed_with_its_effect_and_evidence():
    differing = [group for group in scorecard.groups() if group.effect]
    text = scorecard.markdown()
    assert text.count("*Effect on the conclusion:*") == len(differing) > 0
    assert all(group.section and f"<{group.section}>" in text for group in differing)
