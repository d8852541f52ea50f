"""What a forecast or a backtest gives."""

from dataclasses import dataclass
from typing import Any

import pandas as pd

from kaburi.reports.document import Document


@dataclass(frozen=True, eq=False, repr=False)
class ReportContents:
    document: Document  # the page
    summary: dict[str, Any]  # the same as plain data
    tables: dict[str, pd.DataFrame]  # each is written as NAME.csv

    def __repr__(self) -> str:
        verdict = self.document.verdict
        lines = [verdict.headline, *(f"- {line}" for line in verdict.lines)]
        return "\n".join([*lines, *(f"Warning: {warning}" for warning in self.document.warnings)])
