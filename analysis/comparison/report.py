"""One HTML page that needs no other file, no script and no network."""

import base64
import io
from collections.abc import Mapping, Sequence
from html import escape

from matplotlib.figure import Figure

from ...version import VERSION
from . import figures, summary
from .contrast import Contrast
from .verdict import TOLERANCE, Verdict

_STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; color: #1a1a1a; background: white;
       max-width: 62rem; margin: 2rem auto; padding: 0 1rem; overflow-wrap: break-word }
h1 { font-size: 1.6rem; line-height: 1.25; margin: .3rem 0 .8rem }
h2 { font-size: 1.2rem; margin: 2.2rem 0 .3rem }
p, ul { margin: .4rem 0 }
img { width: 100%; margin-top: .8rem }
.quiet { color: #555; font-size: .9rem }
.caveat { background: #fff4dc; border-left: 4px solid #e69f00; padding: .4rem .8rem }
.scroll { overflow-x: auto; margin: .8rem 0 }
table { border-collapse: collapse; font-size: .85rem; font-variant-numeric: tabular-nums }
th, td { text-align: left; padding: .25rem .9rem .25rem 0; border-bottom: 1px solid #ddd;
         white-space: nowrap }
a { color: #0072b2 }
"""
_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
_KEY = (
    "Agreement runs from 0, a tie, to 1, unanimity. Theory lets every robot hear any other. "
    "Spatial robots hear only their neighbours. Well-mixed robots run the same firmware, but their "
    "messages reach random robots, which separates the effect of the firmware's rule from that of "
    "space. Brackets hold 95% intervals."
)
_METHOD = (
    "The ODE is the model of an endless swarm. The master equation solves the model exactly for "
    "this many robots, and the SSA (Gillespie's algorithm) samples it; these two are the theory.",
    "Intervals come from the spread between runs, or between long blocks of a single run, so "
    "correlation in time does not narrow them. A gap matches if its interval in agreement lies "
    f"within {TOLERANCE} of zero. Otherwise it is unclear if that interval holds zero, slight if "
    f"its mean is within {TOLERANCE}, and differs if not. A Wasserstein distance clearly above "
    f"{TOLERANCE} always differs.",
)


def page(
    name: str, verdict: Verdict, caveats: Sequence[str], body: str, csv_files: Mapping[str, bytes]
) -> str:
    """`body` is HTML; all else is text."""
    links = ", ".join(
        f'<a download="{file}" href="{_data_url("text/csv", content)}">{file}</a>'
        for file, content in csv_files.items()
    )
    return "\n".join(
        [
            '<!DOCTYPE html>\n<html lang="en">\n<meta charset="utf-8">',
            '<meta name="viewport" content="width=device-width, initial-scale=1">',
            f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">',
            _tag("title", f"{name}: theory against robots"),
            f"<style>{_STYLE}</style>",
            _tag("p", f"Kilotwin {VERSION} \N{MIDDLE DOT} {name}", "quiet"),
            _tag("h1", verdict.headline),
            _tag("p", _KEY, "quiet"),
            f"<ul>{''.join(_tag('li', reason) for reason in verdict.reasons)}</ul>",
            *(_tag("p", caveat, "caveat") for caveat in caveats),
            body,
            _tag("h2", "How to read this"),
            *(_tag("p", paragraph) for paragraph in _METHOD),
            f'<p class="quiet">The tables: {links}</p>\n</html>\n',
        ]
    )


def setting_body(contrast: Contrast, overview: Figure) -> str:
    setup = contrast.setup
    consensus, (x, y) = setup.consensus, setup.consensus.states
    definitions = (
        f"Agreement is the lead of one state over the other, |{x} - {y}| / {setup.free}, "
        f"averaged from {consensus.from_s:,g} s on. Consensus is a lead beyond "
        f"{consensus.threshold:g}; a run that never reaches it counts with its whole length. "
        "A flip is a change from one consensus to the other."
    )
    if "master_equation" not in contrast.accounts:
        definitions += " The master equation is too large here, so the SSA stands for theory."
    counts = (
        "Lines are means, and bands hold the middle 80% of runs. "
        "Agreement is averaged over the shaded time."
    )
    distances = (
        "The Wasserstein distance is how far probability must move, in units of agreement, and "
        "total variation is how much of it must."
    )
    if setup.is_symmetric:
        counts += (
            " The ODE would keep a tie for ever, so one of its robots starts on the other side."
        )
        distances += " Chance picks the winner here, so both compare the size of the lead alone."
    reasons = (
        "Theory assumes that every update hears a fresh random robot. That fails when robots "
        "have few neighbours and keep them from one update to the next."
    )
    receivers = f"The well-mixed robots had infrared.mean_receivers = {contrast.mean_receivers:g}."
    parts = [
        _image(overview, "Agreement and its distribution in theory and robots"),
        _tag("p", f"{summary.setting_line(contrast)} {definitions}", "quiet"),
        _table(summary.measures_table(contrast)),
        _tag("h2", "Counts over time"),
        _tag("p", counts, "quiet"),
        _image(figures.counts_over_time(contrast), "Counts of robots against time"),
        _tag("h2", "Distributions, and the gaps between them"),
        _tag("p", distances, "quiet"),
        _image(figures.distributions(contrast), "Distributions of the lead"),
        _table(summary.gaps_table(contrast)),
        _tag("h2", "What space does"),
        _tag("p", reasons, "quiet"),
        _image(figures.spatial_reasons(contrast), "Neighbours, their likeness, and displacement"),
        _table(summary.space_table(contrast)),
        _tag("p", receivers, "quiet"),
    ]
    return "\n".join(parts)


def sweep_body(contrasts: Sequence[Contrast], picture: Figure) -> str:
    hint = (
        "Theory and Robots are mean agreements. The rule and space add up to the gap between "
        "them. For the full report on one setting, choose its values with --set."
    )
    image = _image(picture, "The gap in agreement at each setting")
    return "\n".join([image, _table(summary.sweep_table(contrasts)), _tag("p", hint, "quiet")])


def _tag(name: str, text: str, kind: str = "") -> str:
    attribute = f' class="{kind}"' if kind else ""
    return f"<{name}{attribute}>{escape(text)}</{name}>"


def _table(table: summary.Table) -> str:
    rows = (
        "".join(_tag("td" if index else "th", cell) for cell in row)
        for index, row in enumerate(table)
    )
    return f'<div class="scroll"><table>{"".join(f"<tr>{row}</tr>" for row in rows)}</table></div>'


def _image(figure: Figure, description: str) -> str:
    picture = io.BytesIO()
    figure.savefig(picture, format="png", dpi=160)
    return f'<img alt="{escape(description)}" src="{_data_url("image/png", picture.getvalue())}">'


def _data_url(kind: str, content: bytes) -> str:
    return f"data:{kind};base64,{base64.b64encode(content).decode()}"
