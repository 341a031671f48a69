"""An HTML page that needs no other file. Everything that is put on it is escaped."""

import base64
import io
from collections.abc import Callable, Iterable, Sequence
from html import escape
from pathlib import Path
from typing import TYPE_CHECKING

from classcharge.errors import os_error_as

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; color: #1c2530; background: #fff; max-width: 64rem; margin: 2rem auto;
       padding: 0 1rem; }
h2 { margin-top: 2.5rem; }
.scroll { overflow-x: auto; margin: 1rem 0; }
table { border-collapse: collapse; font-size: 0.875rem; font-variant-numeric: tabular-nums; }
th, td { padding: 0.3rem 0.7rem; border-bottom: 1px solid #d8dee6; text-align: right; }
td { white-space: nowrap; }
th { vertical-align: bottom; border-bottom-width: 2px; }
th:first-child, td:first-child { text-align: left; }
.prose th, .prose td { text-align: left; vertical-align: top; }
.prose td:last-child { white-space: normal; overflow-wrap: anywhere; }
.marked { background: #fdeee6; font-weight: 600; }
pre { background: #f3f5f8; padding: 0.7rem; overflow-x: auto; }
figure { margin: 1.5rem 0; }
img { max-width: 100%; }
figcaption { color: #4a5665; font-size: 0.9rem; }
"""


class Report:
    def __init__(self, title: str, intro: str = "") -> None:
        self._title = escape(title)
        self._parts = [f"<h1>{self._title}</h1>"]
        if intro:
            self.text(intro)

    def heading(self, text: str) -> None:
        self._parts.append(f"<h2>{escape(text)}</h2>")

    def text(self, text: str) -> None:
        self._parts.append(f"<p>{escape(text)}</p>")

    def code(self, text: str) -> None:
        self._parts.append(f"<pre>{escape(text)}</pre>")

    def table(
        self,
        header: Sequence[str],
        rows: Iterable[Sequence[object]],
        *,
        prose: bool = False,
        marked: Callable[[Sequence[object]], bool] = lambda row: False,
    ) -> None:
        """With `prose` the cells are text, and the last column wraps. Rows that are `marked` stand out."""
        body = "\n".join(_row("td", row, marked=marked(row)) for row in rows)
        table = f"<table><thead>{_row('th', header)}</thead><tbody>\n{body}\n</tbody></table>"
        self._parts.append(f'<div class="scroll{" prose" * prose}">{table}</div>')

    def figure(self, figure: "Figure", caption: str) -> None:
        image = io.BytesIO()
        figure.savefig(image, format="png", dpi=110)
        source = f"data:image/png;base64,{base64.b64encode(image.getvalue()).decode()}"
        text = escape(caption)
        self._parts.append(f'<figure><img src="{source}" alt="{text}"><figcaption>{text}</figcaption></figure>')

    def html(self) -> str:
        body = "\n".join(self._parts)
        return (
            '<!doctype html>\n<html lang="en"><head><meta charset="utf-8">'
            '<meta name="viewport" content="width=device-width, initial-scale=1">'
            f"<title>{self._title}</title><style>{_STYLE}</style></head>\n<body>\n{body}\n</body></html>\n"
        )

    def write(self, path: Path) -> None:
        with os_error_as(f"{path}: cannot write the report"):
            path.write_text(self.html(), encoding="utf-8")


def _row(tag: str, cells: Sequence[object], *, marked: bool = False) -> str:
    opening = '<tr class="marked">' if marked else "<tr>"
    return opening + "".join(f"<{tag}>{escape(str(cell))}</{tag}>" for cell in cells) + "</tr>"
