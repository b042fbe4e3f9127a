"""Assemble the scorecard from the comparisons stored in the chapters' outputs."""

import json
import re
from collections import Counter
from dataclasses import dataclass
from itertools import groupby

from gcmlib.replication import CONSISTENT, DIFFERS, INCONSISTENT, MATCHES, MIME_TYPE
from tools.notebooks import notebooks, read

PAPERS = {
    "munoz-pichardo": "Muñoz-Pichardo et al.",
    "pan-fung": "Pan and Fung",
    "kim-lee": "Kim and Lee",
    "kim-jung": "Kim and Jung",
    "zhang-tanaka": "Zhang and Tanaka",
}
_TITLES = {
    "claims": "the text",
    "estimates": "the estimates",
    "table-1": "Table I",
    "table-2": "Table II",
    "table-5-1": "Table 5.1",
    "tables-1-2": "Tables 1 and 2",
}
_LISTED = 6


@dataclass(frozen=True)
class Group:
    """Items of one published table that share a status and a reason."""

    table: str
    section: str
    status: str
    reason: str
    effect: str
    item: list[str]
    printed: list[str]
    recomputed: list[str]

    @property
    def paper(self) -> str:
        """The paper's short name."""
        return PAPERS[self.table.split("/")[0]]


def groups() -> list[Group]:
    """Collect every comparison, with the label of the section that shows it."""
    found: list[Group] = []
    for path in notebooks():
        section = ""
        for cell in read(path).cells:
            if cell.cell_type == "markdown":
                section = [section, *re.findall(r"^\((.+)\)=$", cell.source, re.MULTILINE)][-1]
            for output in cell.get("outputs", []):
                if MIME_TYPE in output.get("data", {}):
                    record = json.loads(output.data[MIME_TYPE]["record"])
                    found += [Group(record["table"], section, **part) for part in record["groups"]]
    return found


def _tally(chosen: list[Group]) -> list[int]:
    """Count all items, matches, differences, the unavailable, and the consistent among those."""
    counts = Counter(group.status for group in chosen for _ in group.item)
    recomputed = [counts[MATCHES], counts[DIFFERS]]
    return [counts.total(), *recomputed, counts.total() - sum(recomputed), counts[CONSISTENT]]


def headline(found: list[Group]) -> str:
    """Sum up the scorecard in a sentence."""
    total, match, differ, unavailable, _ = _tally(found)
    return (
        f"Of {total} printed values and claims, {match} match, {differ} differ and "
        f"{unavailable} cannot be recomputed."
    )


def _plain(text: str) -> str:
    return re.sub(r"([\\`*_$<>\[\]|])", r"\\\1", text)


def _entry(group: Group) -> str:
    """Write one difference: what it is, why, its effect, and the values if they are few."""
    rows = list(zip(group.item, group.printed, group.recomputed, strict=True))
    if all(printed == "yes" for printed in group.printed):
        heading, rows = "Does not hold: " + "; ".join(group.item), []
    else:
        count = "One entry" if len(rows) == 1 else f"{len(rows)} entries"
        heading = f"{count} in {_TITLES[group.table.split('/')[1]]}"
    lines = [
        f"- **{_plain(heading)}.** {_plain(group.reason)} *Effect on the conclusion:* "
        f"{_plain(group.effect)} {{ref}}`Evidence <{group.section}>`."
    ]
    if len(rows) <= _LISTED:
        for item, printed, ours in rows:
            lines.append(
                f"  - {_plain(item)}: printed {printed}" + (f", ours {ours}" if ours else "")
            )
    return "\n".join(lines)


def markdown() -> str:
    """Write the scorecard's table and its lists of differences."""
    found = groups()
    papers = {paper: list(chosen) for paper, chosen in groupby(found, lambda group: group.paper)}
    lines = [
        headline(found),
        "",
        "| Paper | Checked | Match | Differ | Cannot be recomputed | Of those, consistent |",
        "|---|--:|--:|--:|--:|--:|",
    ]
    for paper, chosen in papers.items():
        lines.append(f"| {paper} | " + " | ".join(map(str, _tally(chosen))) + " |")
    for paper, chosen in papers.items():
        entries = [_entry(group) for group in chosen if group.status in (DIFFERS, INCONSISTENT)]
        lines += ["", f"## {paper}", "", *(entries or ["We found no difference."])]
    return "\n".join(lines)


if __name__ == "__main__":
    print(headline(groups()))
