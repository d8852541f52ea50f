"""A document as one HTML file that needs no network."""

from collections.abc import Sequence
from functools import cache, partial

from jinja2 import Environment, PackageLoader, StrictUndefined
from markupsafe import Markup

from kaburi.inference.processes import side_by_side
from kaburi.reports.charts import svg
from kaburi.reports.document import Chart, Document, Grid


@cache
def _templates() -> Environment:
    loader = PackageLoader("kaburi.reports", "templates")
    return Environment(
        loader=loader, autoescape=True, undefined=StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )


def _page(template: str, document: Document, **more: object) -> str:
    charts = [block for section in document.sections for block in section.blocks if isinstance(block, Chart)]
    drawn = side_by_side([partial(svg, chart, number) for number, chart in enumerate(charts)])
    by_chart = dict(zip(map(id, charts), drawn, strict=True))
    page = _templates().get_template(template)
    return page.render(document=document, svg=lambda chart: Markup(by_chart[id(chart)]), **more)


def render(document: Document) -> str:
    """Make a report's page.

    Parameters
    ----------
    document
        The report's content, such as ``results.document``.

    Returns
    -------
    str
        HTML that needs no network.

    Examples
    --------
    >>> from kaburi.reports.document import Verdict
    >>> verdict = Verdict(meets_target=False, headline="Repair it.")
    >>> "<h1>Pier 3</h1>" in render(Document(title="Pier 3", verdict=verdict))
    True
    """
    return _page("report.html", document)


def render_overview(document: Document, ranking: Grid, links: Sequence[str]) -> str:
    """Make a portfolio's page.

    Parameters
    ----------
    document
        The overview's content.
    ranking
        A row for each structure, with its name in the second column.
    links
        For each row, the address of that structure's report.

    Returns
    -------
    str
        HTML that needs no network.

    Examples
    --------
    >>> from kaburi.reports.document import Verdict
    >>> stock = Document(title="Stock", verdict=Verdict(meets_target=False, headline="One misses."))
    >>> ranking = Grid(header=["Rank", "Structure"], rows=[["1", "North"]])
    >>> '<a href="north.html">North</a>' in render_overview(stock, ranking, ["north.html"])
    True
    """
    return _page("overview.html", document, ranking=ranking, links=links)
