"""summary.html: the findings, the figures and the settings, in one file that asks for no other."""

import base64
import re
from collections.abc import Iterable, Iterator, Mapping
from html import escape
from pathlib import Path

from surfbranch._version import __version__
from surfbranch.summary.findings import FLAGS, LEGEND, Alert, Findings, Table, is_text

MOST_CASES = 12
ASKED = (
    "critical: the value at which lambda0 is 0. d_qc_crit and d_lambda0: the derivatives by that number. qc is held."
)
# Of the page, for an inch of a figure. Its 9-point letters are then as large as the page's.
PIXELS_PER_INCH = 130
HEAD = """<!doctype html>
<html lang="en"><meta charset="utf-8"><meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy" content="default-src 'none'; img-src data:; style-src 'unsafe-inline'">
<title>surfbranch summary</title><link rel="icon" href="data:,">
<style>
body { font: 16px/1.45 system-ui, sans-serif; color: #1c2126; background: #fff; margin: 0 auto; max-width: 66rem;
  padding: 1rem 1rem 3rem; overflow-wrap: break-word }
h1 { margin: .6em 0 .2em } h2 { margin-top: 2em; border-bottom: 1px solid #ccd3d9 } h3 { margin: 0 0 .4em }
a { color: #0064a0 } nav { display: flex; flex-wrap: wrap; gap: .2em 1.2em }
dl { display: flex; flex-wrap: wrap; gap: .6rem; margin: 1.2rem 0 }
dl div { flex: 1 1 auto; background: #f1f4f6; border-radius: 6px; padding: .6rem .9rem }
dt, .aside { color: #515c66; font-size: .9em } dd { margin: 0; font-size: 1.15em; font-weight: 600 }
.alert { border-left: 5px solid #b3261e; background: #fcefee; margin: .8rem 0; padding: .7rem 1rem }
.alert h3, .flag { color: #a31d16; font-weight: 700 } .alert h3 { font-size: 1em }
.alert ul { margin: .5em 0 .2em; padding-left: 1.2em } .alert p { margin: 0; font-weight: 600 }
.table { overflow: auto; max-height: 30rem; width: fit-content; max-width: 100% }
table { border-collapse: separate; border-spacing: 0; font-size: .9em; font-variant-numeric: tabular-nums }
th, td { padding: .3em .7em; text-align: right; border-bottom: 1px solid #dde2e6 } .text { text-align: left }
td { white-space: nowrap }
th { position: sticky; top: 0; background: #e4e9ed; vertical-align: bottom; min-width: 4.2em }
figure { margin: 2rem 0; break-inside: avoid } img { max-width: 100% } figcaption { max-width: 57rem }
pre { background: #f1f4f6; border-radius: 6px; padding: 1rem; white-space: pre-wrap; user-select: all }
@media print { .table { max-height: none } nav { display: none } }
</style>"""


class Markup(str):
    """Text that is escaped already. Anything joined to it is a plain string again, and so is escaped."""


Content = str | Iterable["Content"]


def _markup(content: Content) -> Markup:
    """The one way to the page."""
    if isinstance(content, Markup):
        return content
    return Markup(escape(content) if isinstance(content, str) else "".join(map(_markup, content)))


def _element(tag: str, *content: Content, **attributes: str) -> Markup:
    """One without content has no end. An attribute's name may end in an underscore, as `class_` must."""
    given = "".join(f' {name.rstrip("_")}="{escape(value)}"' for name, value in attributes.items() if value)
    return Markup(f"<{tag}{given}>" + f"{_markup(content)}</{tag}>" * bool(content))


def _marked(text: str, pattern: str, tag: str) -> Markup:
    return _markup(_element(tag, part) if n % 2 else part for n, part in enumerate(re.split(pattern, text)))


def _prose(text: str) -> Markup:
    return _marked(text, r"`(\w+)`", "code")


def caption(text: str) -> Markup:
    """From reStructuredText, of which captions use only *emphasis*."""
    return _marked(" ".join(text.split()), r"\*(\S[^*]*)\*", "em")


def _table(table: Table) -> Markup:
    def row(tag: str, cells: Iterable[str]) -> Iterator[Markup]:
        for heading, cell in zip(table, cells, strict=True):
            classes = ["text"] * is_text(heading) + ["flag"] * any(flag in cell for flag in FLAGS)
            yield _element(tag, cell, class_=" ".join(classes))

    body = (["\n", _element("tr", row("td", cells))] for cells in zip(*table.values(), strict=True))
    head = _element("thead", _element("tr", row("th", table)))
    return _element("div", _element("table", head, body), class_="table", tabindex="0")


def _alert(alert: Alert) -> Markup:
    parts = [_element("h3", _prose(alert.heading))]
    for cause in alert.causes:
        cases = (_element("li", case) for case in cause.listed(MOST_CASES))
        parts += [_element("ul", cases), _element("p", _prose(cause.cure))]
    return _element("section", parts, class_="alert")


def _figure(path: Path, text: str, dpi: int) -> Markup:
    image, title = path.read_bytes(), path.stem.replace("_", " ").capitalize()
    # A PNG file's header holds its width in pixels.
    width = round(int.from_bytes(image[16:20]) / dpi * PIXELS_PER_INCH)
    return _element(
        "figure",
        _element("h3", title),
        _element("img", alt=title, width=str(width), src=f"data:image/png;base64,{base64.b64encode(image).decode()}"),
        _element("figcaption", caption(text), " ", _element("span", f"figures/{path.stem}.pdf", class_="aside")),
        id=f"figure-{path.stem}",
    )


def _sections(found: Findings, images: Mapping[Path, str], dpi: int, study: str) -> Iterator[tuple[str, list[Markup]]]:
    explanation = "Each comparison shows its worst deviation over all starts and quantities, in units of the error."
    yield "Models", [_table(found.swept | found.models | found.deviations), _element("p", explanation, class_="aside")]
    if found.asked:
        rates = {key: cells for key, cells in found.models.items() if key in ("ratio", "qc")}
        yield "Thresholds", [_table(found.swept | rates | found.asked), _element("p", ASKED, class_="aside")]
    notes = [_element("p", _prose(note), class_="aside") for note in (LEGEND, *found.remarks)]
    yield "Agreement", [_table(found.comparisons), *notes]
    if images:
        yield "Figures", [_figure(path, text, dpi) for path, text in images.items()]
    usage = ["Save this as study.yaml, and ", _element("code", "surfbranch run study.yaml"), " repeats the study. "]
    version = f"Version {__version__} computed it."
    yield "Settings", [_element("p", usage, version), _element("pre", study)]


def page_text(found: Findings, images: Mapping[Path, str], dpi: int, study: str) -> str:
    """`images` have their captions, and `study` is the text of the study's file."""
    alerts, sections = found.alerts, dict(_sections(found, images, dpi, study))
    headline = found.headline | {"Warnings": str(len(alerts) or "none")}
    cards = (_element("div", _element("dt", label), _element("dd", value)) for label, value in headline.items())
    parts = [
        _element("h1", "Summary of the study"),
        _element("nav", (_element("a", title, href=f"#{title.lower()}") for title in sections)),
        _element("dl", cards),
        *map(_alert, alerts),
    ]
    for title, body in sections.items():
        parts += [_element("h2", title, id=title.lower()), *body]
    return "\n".join([HEAD, *map(_markup, parts), "</html>\n"])
