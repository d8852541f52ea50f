"""Tables as a notebook shows them."""

from html import escape

from kaburi.reports.document import Grid


def html_table(grid: Grid) -> str:
    def row(tag: str, cells: list[str]) -> str:
        return (
            "<tr>" + "".join(f'<{tag} style="text-align: left">{escape(x)}</{tag}>' for x in cells) + "</tr>"
        )

    body = row("th", grid.header) + "".join(row("td", cells) for cells in grid.rows)
    return f"<p><b>{escape(grid.title)}</b></p><table>{body}</table><p>{escape(grid.caption)}</p>"
