"""Tables of text, for a terminal and for a notebook."""

import html


def as_text(title: str, rows: list[list[str]]) -> str:
    """Return a title above aligned columns."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    lines = ("  ".join(map(str.ljust, row, widths)).rstrip() for row in rows)
    return "\n".join([title, *lines])


def as_html(title: str, rows: list[list[str]]) -> str:
    """Return a table whose first row is its head."""
    head, *others = rows
    body = _html_row("th", head) + "".join(_html_row("td", row) for row in others)
    return f"<table><caption>{title}</caption>{body}</table>"


def _html_row(tag: str, cells: list[str]) -> str:
    return "<tr>" + "".join(f"<{tag}>{html.escape(cell)}</{tag}>" for cell in cells) + "</tr>"
