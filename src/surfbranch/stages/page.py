"""summary.html: the findings, the figures and the settings, in one file that asks for no other."""

import base64
import re
from collections.abc import Iterator
from html import escape
from pathlib import Path

from surfbranch._version import __version__
from surfbranch.stages.findings import FLAGS, LEGEND, Alert, Findings, Table, is_text
from surfbranch.stages.job import Job
from surfbranch.stages.publishing import FINDINGS, publishing
from surfbranch.tables.files import write_text

MOST_CASES = 12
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


def _prose(text: str) -> str:
    return re.sub(r"`(\w+)`", r"<code>\1</code>", escape(text))


def caption(text: str) -> str:
    """From reStructuredText, of which captions use only *emphasis*."""
    return re.sub(r"\*(\S[^*]*)\*", r"<em>\1</em>", escape(" ".join(text.split())))


def _table(table: Table) -> str:
    def row(tag: str, cells: list[str]) -> str:
        parts = []
        for heading, cell in zip(table, cells, strict=True):
            classes = " ".join(["text"] * is_text(heading) + ["flag"] * any(flag in cell for flag in FLAGS))
            parts.append(f'<{tag} class="{classes}">' if classes else f"<{tag}>")
            parts.append(f"{escape(cell)}</{tag}>")
        return f"<tr>{''.join(parts)}</tr>"

    body = "\n".join(row("td", list(cells)) for cells in zip(*table.values(), strict=True))
    return f'<div class="table" tabindex="0"><table><thead>{row("th", list(table))}</thead>\n{body}</table></div>'


def _alert(alert: Alert) -> Iterator[str]:
    yield f'<section class="alert"><h3>{_prose(alert.heading)}</h3>'
    for cause in alert.causes:
        yield f"<ul>{''.join(f'<li>{escape(case)}</li>' for case in cause.listed(MOST_CASES))}</ul>"
        yield f"<p>{_prose(cause.cure)}</p>"
    yield "</section>"


def _figure(path: Path, text: str, dpi: int) -> str:
    image, title = path.read_bytes(), path.stem.replace("_", " ").capitalize()
    # A PNG file's header holds its width in pixels.
    width = round(int.from_bytes(image[16:20]) / dpi * PIXELS_PER_INCH)
    return (
        f'<figure id="figure-{path.stem}"><h3>{title}</h3>'
        f'<img alt="{title}" width="{width}" src="data:image/png;base64,{base64.b64encode(image).decode()}">\n'
        f'<figcaption>{caption(text)} <span class="aside">figures/{path.stem}.pdf</span></figcaption></figure>'
    )


def _refused_maps(job: Job) -> list[Alert]:
    """They are in no table, and the tables do not wait for them, so only the page can name them."""
    if not job.inputs("solved"):
        return []
    # This loads NumPy, which takes longer than all the rest of a page.
    from surfbranch.stages.refusal_report import read_refusals, refusal_alerts

    return refusal_alerts(list(read_refusals(job)), "The maps leave them out.")


def _sections(job: Job, found: Findings) -> Iterator[tuple[str, list[str]]]:
    explanation = "Each comparison shows its worst deviation over all starts and quantities, in units of the error."
    yield "Models", [_table(found.swept | found.models | found.deviations), f'<p class="aside">{explanation}</p>']
    notes = [f'<p class="aside">{_prose(note)}</p>' for note in (LEGEND, *found.remarks)]
    yield "Agreement", [_table(found.comparisons), *notes]
    if images := list(zip(job.inputs("images"), job.settings["captions"], strict=True)):
        yield "Figures", [_figure(path, text, job.settings["dpi"]) for path, text in images]
    usage = (
        f"Save this as study.yaml, and <code>surfbranch run study.yaml</code> repeats the study. Version {__version__}"
    )
    yield "Settings", [f"<p>{usage} computed it.</p>", f"<pre>{escape(job.settings['study'])}</pre>"]


def page(job: Job) -> None:
    found = Findings.from_json((job.root / FINDINGS).read_text(encoding="utf-8"))
    alerts, sections = found.alerts + _refused_maps(job), dict(_sections(job, found))
    headline = found.headline | {"Warnings": str(len(alerts) or "none")}
    parts = [
        HEAD,
        "<h1>Summary of the study</h1>",
        "<nav>" + "".join(f'<a href="#{title.lower()}">{title}</a>' for title in sections) + "</nav>",
        "<dl>",
        *(f"<div><dt>{label}</dt><dd>{escape(value)}</dd></div>" for label, value in headline.items()),
        "</dl>",
        *(part for alert in alerts for part in _alert(alert)),
    ]
    for title, body in sections.items():
        parts += [f'<h2 id="{title.lower()}">{title}</h2>', *body]
    with publishing(job) as files:
        write_text(files["summary.html"], "\n".join(parts) + "\n</html>\n")
