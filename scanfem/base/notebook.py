"""How an object shows in a notebook."""

import base64
import html
from collections.abc import Iterable


def as_address(data: bytes, kind: str = "image/png") -> str:
    """`data` as a data URL of the MIME type `kind`, to embed in a page."""
    return f"data:{kind};base64,{base64.b64encode(data).decode()}"


def html_table(rows: Iterable[tuple[str, str]], picture: bytes | None = None) -> str:
    """Titles and their texts, and below them the content of a PNG file."""

    def cell(text: str) -> str:
        return f"<pre>{html.escape(text)}</pre>" if "\n" in text else html.escape(text)

    left = 'style="text-align:left;vertical-align:top"'
    lines = (
        f"<tr><th {left}>{cell(name)}</th><td {left}>{cell(text)}</td></tr>" for name, text in rows
    )
    below = f'<img src="{as_address(picture)}" alt="A slice">' if picture else ""
    return f"<table>{''.join(lines)}</table>{below}"
