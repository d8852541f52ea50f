"""A finished study, in memory and as results.nc."""

import json
import math
import sys
from contextlib import nullcontext
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from kaburi import reports
from kaburi.inference.errors import InputError, suggest
from kaburi.inference.garbage import rare_collections
from kaburi.inference.processes import side_by_side
from kaburi.models import data_kind, model_class
from kaburi.models.common.data.table import Table
from kaburi.reports.document import Document
from kaburi.studies.files.writing import write_together

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from kaburi.models.common.assessment.model import Model

FORMAT = 1


def plain(value: Any) -> Any:
    """``value`` as strict JSON holds it: no NumPy types, and null for a number that is not finite."""
    if isinstance(value, dict):
        return {str(key): plain(item) for key, item in value.items()}
    if isinstance(value, np.ndarray | np.generic):
        return plain(value.tolist())
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    return value if value is None or isinstance(value, str | int) else str(value)


def as_json(value: Any, indent: int | None = None) -> str:
    return json.dumps(plain(value), allow_nan=False, ensure_ascii=False, indent=indent)


def _table(kind: str, stored: xr.Dataset) -> Table:
    frame = stored.to_dataframe().rename_axis(None).rename(columns=lambda name: name.replace("∕", "/"))
    notes, simulated = tuple(stored.attrs["notes"].splitlines()), bool(stored.attrs["simulated"])
    return Table(data_kind(kind), frame.replace("", np.nan), stored.attrs["source"], notes, simulated)


@dataclass(frozen=True, eq=False)
class Results:
    """A finished study, from ``run``, ``run_file`` or ``load``.

    Parameters
    ----------
    trace
        ArviZ's groups, and beside them the tables as read (``data_*``), in the core's units.
    summary
        The content of summary.json.
    document
        The content of the report.
    study
        What was asked for, as in a study file.
    details
        The model's curves and grids, under "prior" and "posterior".

    Examples
    --------
    >>> from kaburi.models import Multistate
    >>> from kaburi.studies import run
    >>> results = run(Multistate("paper", periods=0))
    >>> results.summary["prior"]["best_plan"], results.trusted
    (3, True)
    """

    trace: xr.DataTree
    summary: dict[str, Any]
    document: Document
    study: dict[str, Any]
    details: dict[str, dict[str, xr.Dataset]]

    @property
    def trusted(self) -> bool:
        return self.document.trusted

    @property
    def verdict(self) -> str:
        verdict = self.document.verdict
        return "\n".join([verdict.headline, *(f"- {line}" for line in verdict.lines)])

    @property
    def model(self) -> "Model":
        """The structure as it was stated. With ``tables``, a later inspection continues from it."""
        if self.study.get("extended"):
            raise InputError(
                "these results are of a model that was extended in Python, which a file can't hold. Run that "
                "code again, with results.tables and the new ones."
            )
        treatments = {key: self.study[key] for key in ("treatments",) if self.study.get(key)}
        return model_class(self.study["model"])(self.study["preset"], **self.study["parameters"] | treatments)

    @property
    def tables(self) -> list[Table]:
        """The data, as they were read."""
        groups = (
            (name.split("_", 2), group)
            for name, group in self.trace.children.items()
            if name.startswith("data_")
        )
        return [
            _table(kind, group.to_dataset())
            for (_, _, kind), group in sorted(groups, key=lambda x: int(x[0][1]))
        ]

    def figure(self, title: str) -> "Figure":
        """One of the report's charts, by its title."""
        charts = self.document.charts()
        if title not in charts:
            raise InputError(f"the report has no chart '{title}'. {suggest(title, charts)}")
        return reports.figure(charts[title])

    def thinned(self, draws: int) -> "Results":
        """With about so many draws in each group. The report and the summary stay those of all the draws."""

        def thin(group: xr.Dataset) -> xr.Dataset:
            step = group.sizes.get("chain", 1) * group.sizes.get("draw", 0) // draws
            return group.thin(draw=step) if step > 1 else group

        trace = self.trace.map_over_datasets(thin)
        trace.attrs["log"] = f"{trace.attrs.get('log', '')}\nOnly about {draws} draws were kept.".strip()
        return replace(self, trace=trace)

    @rare_collections()
    def files(self, *, netcdf: bool = True) -> dict[str, bytes]:
        """The contents of results.nc, report.html and summary.json."""
        writers = {"report.html": lambda: reports.render(self.document).encode()}
        writers |= {"results.nc": lambda: bytes(self._netcdf())} if netcdf else {}
        contents = dict(zip(writers, side_by_side(list(writers.values())), strict=True))
        contents["summary.json"] = (as_json(self.summary, indent=1) + "\n").encode()
        return contents

    def write(self, folder: str | Path, *, netcdf: bool = True) -> Path:
        """Write those files; return the report's path."""
        write_together(Path(folder), self.files(netcdf=netcdf))
        return Path(folder) / "report.html"

    def _netcdf(self) -> memoryview:
        tree = self.trace.copy()
        details = {
            side: {name: d.to_dict() for name, d in parts.items()} for side, parts in self.details.items()
        }
        tree.attrs |= {
            "kaburi_format": FORMAT,
            "seed": self.study["seed"],
            "study": as_json(self.study),
            "versions": as_json(self.summary["versions"]),
            "summary": as_json(self.summary),
            "details": json.dumps(details, default=plain),
            "document": self.document.model_dump_json(),
        }
        # Beside a dask client, xarray would ask the scheduler for a lock, and fail on a file in memory.
        dask = sys.modules.get("dask")
        with dask.config.set(scheduler="synchronous") if dask else nullcontext():
            return tree.to_netcdf(engine="h5netcdf")

    def __repr__(self) -> str:
        return "\n".join([self.verdict, *(f"Warning: {warning}" for warning in self.document.warnings)])


def load(path: str | Path) -> Results:
    """Open saved results. Nothing is sampled, and PyMC is not needed.

    Parameters
    ----------
    path
        A results.nc.

    Returns
    -------
    Results
        As they were saved.

    Examples
    --------
    >>> from kaburi.models import Multistate
    >>> from kaburi.studies import run
    >>> results = run(Multistate("paper", periods=0))
    >>> load(results.write("out").with_name("results.nc")).summary == results.summary
    True
    """
    path = Path(path)
    if not path.is_file():
        raise InputError(f"{path} is not a file. Name the results.nc that `kaburi run` wrote.")
    damaged = InputError(
        f"{path} is not a results file of kaburi, or is damaged. Write it with `kaburi run`."
    )
    try:
        with xr.open_datatree(path, engine="h5netcdf", decode_timedelta=False) as opened:
            found = int(opened.attrs["kaburi_format"])
            if found > FORMAT:
                raise InputError(
                    f"{path} has format {found}, from a newer kaburi; this one reads up to format {FORMAT}. "
                    "Upgrade kaburi."
                )
            tree = opened.load()
        document = Document.model_validate_json(tree.attrs["document"])
        summary, study, stored = (json.loads(tree.attrs[key]) for key in ("summary", "study", "details"))
        verdict = document.verdict.model_copy(update={"status": summary.get("decision", {}).get("status")})
        document = document.model_copy(update={"verdict": verdict})
        details = {
            side: {n: xr.Dataset.from_dict(d) for n, d in parts.items()} for side, parts in stored.items()
        }
        return Results(tree, summary, document, study, details)
    except InputError:
        raise
    except (OSError, ValueError, KeyError, TypeError, RuntimeError):
        raise damaged from None
