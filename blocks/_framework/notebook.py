"""HTML for the results that a notebook displays as tables."""

from collections.abc import Iterable, Sequence
from html import escape


def html_table(rows: Iterable[Sequence[object]], header: Sequence[str] = (), caption: str = "") -> str:
    """One table, for a result's ``_repr_html_``. Each cell is converted by `str` and escaped."""
    lines = ["<table>"]
    if caption:
        lines.append(f'<caption style="caption-side: top; text-align: left">{escape(caption)}</caption>')
    if header:
        lines.append(f"<thead>{_row('th', header)}</thead>")
    lines += ["<tbody>", *(_row("td", row) for row in rows), "</tbody>", "</table>"]
    return "\n".join(lines)


def _row(tag: str, cells: Sequence[object]) -> str:
    tagged = (f'<{tag} style="text-align: left">{escape(str(cell))}</{tag}>' for cell in cells)
    return f"<tr>{''.join(tagged)}</tr>"
