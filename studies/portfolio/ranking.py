"""The ranking by risk, as a table and as a page."""

from collections import Counter
from dataclasses import dataclass
from typing import Any

from kaburi.inference.errors import abridged
from kaburi.reports import render_overview
from kaburi.reports.document import Chart, Document, Grid, Mark, Panel, Section, Series, Verdict
from kaburi.reports.formatting import counted, figures, index, probability
from kaburi.studies.tables.writer import for_a_spreadsheet

STRUCTURES = "structures"
_MOST_LISTED, _MOST_DRAWN, _MOST_NAMED = 2000, 30, 5
_COLUMNS = (
    "rank", "structure", "status", "risk", "consequence", "p_failure", "p_failure_is_bound",
    "p_failure_cov", "beta", "beta_with_plan", "target_beta", "meets_target", "measure", "message", "report",
    "decision", "action",
)  # fmt: skip


@dataclass(frozen=True)
class Entry:
    name: str
    folder: str
    consequence: float = 1.0
    record: dict[str, Any] | None = None
    error: str = ""

    @property
    def found(self) -> dict[str, Any]:
        """The headline if nothing more is done: a plan of repairs would hide how bad a structure is."""
        assert self.record
        return self.record["unattended"]

    @property
    def risk(self) -> float:
        return self.found["pf"] * self.consequence

    @property
    def status(self) -> str:
        if not self.record:
            return "failed"
        if not self.record["trusted"]:
            return "not to be trusted"
        return "warnings" if self.record["warnings"] else "ok" if self.record["has_data"] else "prior only"

    @property
    def decision(self) -> str:
        return self.record["decision"]["status"] if self.record else ""

    @property
    def action(self) -> str:
        action = self.record and self.record["decision"]["action"]
        return action["name"] if action else ""

    @property
    def link(self) -> str:
        return f"{STRUCTURES}/{self.folder}/report.html"


def ranked(entries: list[Entry]) -> list[Entry]:
    """The greatest risk first, and those that failed last."""
    return sorted(entries, key=lambda entry: (-entry.risk if entry.record else 1, entry.name))


def rows_of(entries: list[Entry]) -> list[dict[str, Any]]:
    rows = []
    for rank, entry in enumerate(entries, 1):
        row: dict[str, Any] = {"structure": entry.name, "status": entry.status, "message": entry.error}
        if entry.record:
            found = entry.found
            row |= {"rank": rank, "risk": entry.risk, "consequence": entry.consequence, "report": entry.link}
            row |= {
                "p_failure": found["pf"],
                "p_failure_is_bound": found["bounded"],
                "p_failure_cov": found["cov"],
            }
            row |= {"decision": entry.decision, "action": entry.action}
            row |= {key: found[key] for key in ("beta", "target_beta", "meets_target", "measure")}
            row |= {
                "beta_with_plan": entry.record["planned"]["beta"],
                "message": " ".join(entry.record["warnings"]),
            }
        rows.append({column: row.get(column) for column in _COLUMNS})
    return rows


def as_csv(rows: list[dict[str, Any]]) -> bytes:
    return for_a_spreadsheet(_COLUMNS, (row.values() for row in rows), digits=6)


def _some(entries: list[Entry]) -> str:
    return abridged((entry.name for entry in entries), _MOST_NAMED)


def _on_defaults(assessed: list[Entry]) -> list[str]:
    users: dict[str, list[Entry]] = {}
    for entry in assessed:
        for name in entry.record["defaults"] if entry.record else ():
            users.setdefault(name, []).append(entry)
    return [
        f"The default {name} stands in for {counted(len(entries), 'structure')}: {_some(entries)}. Give it "
        "in a [portfolio] file."
        for name, entries in users.items()
    ]


def _chart(assessed: list[Entry]) -> Chart:
    shown = assessed[:_MOST_DRAWN]
    points = Series(
        colour="posterior", style="points", x=range(len(shown)), y=[e.found["beta"] for e in shown]
    )
    targets = {entry.found["target_beta"] for entry in shown}
    marks = [Mark(axis="y", value=target, label="target") for target in targets if len(targets) == 1]
    panel = Panel(
        y_label="Reliability index β",
        series=[points],
        marks=marks,
        categories=[e.name for e in shown],
        sideways=True,
    )
    return Chart(title=f"β of the {counted(len(shown), 'structure')} most at risk", panels=[panel])


def overview(
    title: str, subtitle: str, entries: list[Entry], notes: list[str], warnings: list[str]
) -> tuple[Document, bytes]:
    assessed, failed = [e for e in entries if e.record], [e for e in entries if not e.record]
    below = [entry for entry in assessed if not entry.found["meets_target"]]
    doubtful = [entry for entry in assessed if entry.status == "not to be trusted"]
    warnings = warnings + [
        f"{entry.name} could not be assessed: {entry.error}" for entry in failed[:_MOST_NAMED]
    ]
    if len(failed) > _MOST_NAMED:
        warnings.append(f"{len(failed) - _MOST_NAMED:,} more failed: see ranking.csv.")
    if doubtful:
        warnings.append(f"Not to be trusted, as their reports explain: {_some(doubtful)}.")
    warnings += _on_defaults(assessed)
    counts = Counter(entry.decision for entry in assessed)
    verdict = Verdict(
        status="misses" if counts["misses"] else "undecided" if counts["undecided"] or failed else "meets",
        meets_target=not below and not failed,
        headline=f"{counts['misses']:,} of {counted(len(assessed), 'structure')} miss the target, and "
        f"{counts['undecided']:,} are undecided.",
        lines=[
            f"Most at risk: {_some(assessed)}.",
            "Risk is Pf with no more repairs times the structure’s consequence, which is 1 unless given.",
            *notes,
        ],
        figures=[
            ("Assessed", f"{len(assessed):,}"),
            *((status.capitalize(), f"{counts[status]:,}") for status in ("meets", "misses", "undecided")),
            ("Not assessed", f"{len(failed):,}"),
        ],
    )
    listed = assessed[:_MOST_LISTED]
    rows = [
        [
            str(rank),
            entry.name,
            entry.decision,
            entry.action or "–",
            ("< " if entry.found["bounded"] else "") + figures(entry.risk),
            probability(entry.found["pf"], entry.found["bounded"]),
            index(entry.found["beta"], entry.found["bounded"]),
            entry.found["measure"],
            entry.status,
        ]
        for rank, entry in enumerate(listed, 1)
    ]
    grid = Grid(
        title="Ranking by risk",
        caption=f"The first {len(listed):,} are shown; ranking.csv has all."
        if len(listed) < len(assessed)
        else "",
        header=["Rank", "Structure", "Decision", "Action", "Risk", "Pf", "β", "Of", "Status"],
        rows=rows,
    )
    sections = [Section(title="Reliability", blocks=[_chart(assessed)])]
    if failed:
        reasons = Grid(
            header=["Structure", "Why"], rows=[[entry.name, entry.error] for entry in failed[:_MOST_LISTED]]
        )
        sections.append(Section(title="Not assessed", blocks=[reasons]))
    document = Document(
        title=title,
        subtitle=subtitle,
        verdict=verdict,
        trusted=not failed and not doubtful,
        distrust="This ranking is incomplete: some structures failed or are not to be trusted.",
        simulated=any(entry.record and entry.record["simulated"] for entry in entries),
        warnings=warnings,
        sections=sections,
    )
    return document, render_overview(document, grid, [entry.link for entry in listed]).encode()
