"""A document as one HTML file that needs no network."""

from collections.abc import Sequence
from functools import cache
from itertools import count

from jinja2 import Environment, PackageLoader, StrictUndefined
from markupsafe import Markup

from kaburi.reports.charts import svg
from kaburi.reports.document import Document, Grid


@cache
def _templates() -> Environment:
    loader = PackageLoader("kaburi.reports", "templates")
    return Environment(
        loader=loader, autoescape=True, undefined=StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )


def _page(template: str, document: Document, **more: object) -> str:
    numbers = count()
    return (
        _templates()
        .get_template(template)
        .render(document=document, svg=lambda chart: Markup(svg(chart, next(numbers))), **more)
    )


def render(document: Document) -> str:
    return _page("report.html", document)


def render_overview(document: Document, ranking: Grid, links: Sequence[str]) -> str:
    """A portfolio's page: the ranking, whose second column links to each structure's report."""
    return _page("overview.html", document, ranking=ranking, links=links)
