"""Small pieces of HTML, for reports and notebooks. All text is escaped."""

import base64
import io
from collections.abc import Sequence
from html import escape
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def tag(name: str, text: str, kind: str = "") -> str:
    attribute = f' class="{kind}"' if kind else ""
    return f"<{name}{attribute}>{escape(text)}</{name}>"


def bullets(texts: Sequence[str]) -> str:
    return f"<ul>{''.join(tag('li', text) for text in texts)}</ul>"


def table(rows: Sequence[Sequence[str]]) -> str:
    """The first row is the header."""
    lines = (
        "".join(f'<{kind} style="text-align: left">{escape(cell)}</{kind}>' for cell in row)
        for index, row in enumerate(rows)
        for kind in ["td" if index else "th"]
    )
    return (
        f'<div class="scroll"><table>{"".join(f"<tr>{line}</tr>" for line in lines)}</table></div>'
    )


def image(figure: "Figure", description: str, dpi: int = 160) -> str:
    picture = io.BytesIO()
    figure.savefig(picture, format="png", dpi=dpi)
    return f'<img alt="{escape(description)}" src="{data_url("image/png", picture.getvalue())}">'


def data_url(kind: str, content: bytes) -> str:
    return f"data:{kind};base64,{base64.b64encode(content).decode()}"
