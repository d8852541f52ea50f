"""What a result shows, as plain data: sentences, grids and charts.

Models and tools describe their findings with these; ``kaburi.reports`` draws them; saved results hold
them as JSON, so that a report can be made again without PyMC.
"""

import math
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import BaseModel, BeforeValidator, ConfigDict, Field


def _plot_values(values: Any) -> list[float | None]:
    """Six figures are plenty for a picture; a missing point becomes a gap."""
    flat = np.ravel(np.asarray(values, dtype=float))
    return [float(f"{value:.6g}") if math.isfinite(value) else None for value in flat]


Values = Annotated[list[float | None], BeforeValidator(_plot_values)]


class Exhibit(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid")


class Series(Exhibit):
    """Points (x, y). ``lower`` and ``upper`` bound y: a band on a line, whiskers on points and bars."""

    label: str = ""
    x: Values
    y: Values
    lower: Values | None = None
    upper: Values | None = None
    style: Literal["line", "dashed", "points", "open", "bars", "spans"] = "line"
    # "prior", "posterior" and "data" have fixed colours; a number picks from the palette.
    colour: Literal["prior", "posterior", "data", "alert"] | int = 0


class Mark(Exhibit):
    """A labelled line across a panel, at one value of an axis."""

    axis: Literal["x", "y"]
    value: float
    label: str = ""


class Surface(Exhibit):
    """A map of equal cells between the ends ``x`` and ``y``. Its ``rows`` run from the lowest y up."""

    rows: list[Values]
    x: tuple[float, float]
    y: tuple[float, float]
    scale: tuple[float, float]  # the values that are drawn palest and darkest: the best, and the worst


class Panel(Exhibit):
    """One pair of axes. With ``categories``, x counts them from 0; ``sideways`` lists them downwards."""

    title: str = ""
    x_label: str = ""
    y_label: str = ""
    series: list[Series]
    marks: list[Mark] = []
    categories: list[str] = []
    sideways: bool = False
    x_log: bool = False
    y_log: bool = False
    y_range: tuple[float, float] | None = None
    # Stored only where there is one, so that earlier releases still read every other chart.
    surface: Surface | None = Field(None, exclude_if=lambda surface: surface is None)


class Chart(Exhibit):
    type: Literal["chart"] = "chart"
    title: str
    caption: str = ""
    panels: list[Panel]
    columns: int = 2
    shared_legend: bool = True


class Grid(Exhibit):
    type: Literal["grid"] = "grid"
    title: str = ""
    caption: str = ""
    header: list[str]
    rows: list[list[str]]


Block = str | Annotated[Chart | Grid, Field(discriminator="type")]


class Section(Exhibit):
    title: str
    blocks: list[Block]


class Verdict(Exhibit):
    """The answer in an engineer's words. ``figures`` are a few (label, value) pairs to show large."""

    meets_target: bool  # the bare comparison
    # Kept in the summary and not with the document, whose stored form then stays as the first release reads
    # it.
    status: Literal["meets", "misses", "undecided"] | None = Field(None, exclude=True)
    headline: str
    lines: list[str] = []
    figures: list[tuple[str, str]] = []


class Document(Exhibit):
    title: str
    subtitle: str = ""
    verdict: Verdict
    trusted: bool = True
    distrust: str = "Do not rely on these numbers: they are not to be trusted."  # shown unless trusted
    simulated: bool = False
    warnings: list[str] = []
    sections: list[Section] = []
    footer: str = ""

    @property
    def status(self) -> str:
        """The colour of the verdict."""
        return self.verdict.status or ("meets" if self.verdict.meets_target and self.trusted else "misses")

    def charts(self) -> dict[str, Chart]:
        blocks = (block for section in self.sections for block in section.blocks)
        return {block.title: block for block in blocks if isinstance(block, Chart)}
