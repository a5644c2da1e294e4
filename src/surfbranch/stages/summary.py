"""The agreement table, as Parquet, as the text that ends a run, and as a page for the report."""

import html
import json
from collections.abc import Iterator
from typing import Any

import pandas as pd

from surfbranch.stages.job import Job
from surfbranch.stages.publishing import publishing
from surfbranch.stages.refusal_report import Entry, refusal_lines
from surfbranch.stages.refusals import Refusal
from surfbranch.tables.files import write_table, write_text
from surfbranch.tables.layout import AGREEMENT, column_of, records

MOST_LINES = 40
LEGEND = "Each comparison shows its worst deviation, in units of its error."
PAGE = """<!doctype html><meta charset="utf-8"><title>surfbranch summary</title>
<style>body{{font-family:sans-serif;margin:2em}} table{{border-collapse:collapse}}
td,th{{border:1px solid #bbb;padding:.3em .8em;text-align:left}} strong{{color:#b00;white-space:pre-wrap}}</style>
<h1>Agreement</h1>{warnings}{table}<p>{legend}</p><h1>Settings</h1><pre>{settings}</pre>
"""


def _comparisons(job: Job) -> Iterator[dict[str, Any]]:
    """For each model, the worst of its starts."""
    fits = iter(job.inputs("fits"))
    for path, (swept, starts) in zip(job.inputs("modes"), job.settings["models"], strict=True):
        table, facts = job.read_rows(path)
        row = next(row for row in table.to_pylist() if row["quantity"] == "lambda0")
        model = {**swept, "ratio": row["ratio"], "qc": row["qc"], "regime": facts["regime"], "lambda0": row["value"]}
        verdicts = pd.DataFrame([one for _ in range(starts) for one in job.read_rows(next(fits))[1]["agreement"]])
        for _, group in verdicts.groupby("comparison", sort=False):
            worst = group.loc[group["worst"].fillna(-1).idxmax()].to_dict()
            yield (
                model | worst | {"points": group["points"].sum(), "where": worst["where"] if worst["points"] else None}
            )


def _overview(rows: pd.DataFrame, swept: list[str]) -> pd.DataFrame:
    keys = [*swept, "ratio", "qc", "regime", "lambda0"]
    text = rows[keys].map(lambda value: "-" if pd.isna(value) else value if isinstance(value, str) else f"{value:.8g}")
    text["lambda0"] = text["lambda0"].mask(rows["lambda0"].isna(), "refused")
    text["model"] = (rows["comparison"] == rows["comparison"].iloc[0]).cumsum()
    cells = [
        f"{row.worst:.1f} {'ok' if row.verdict == 'agree' else row.verdict}" if row.points else row.verdict
        for row in rows.itertuples()
    ]
    wide = text.assign(cell=cells, comparison=rows["comparison"]).pivot(index=["model", *keys], columns="comparison")
    return wide["cell"][rows["comparison"].unique()].rename_axis(columns=None).reset_index().drop(columns="model")


def _warnings(job: Job, rows: pd.DataFrame) -> Iterator[str]:
    for row in rows[rows["verdict"] == "DISAGREE"].to_dict("records"):
        model = ", ".join(f"{key} = {row[key]:g}" for key in [*job.settings["swept"], "qc"])
        yield f"DISAGREEMENT: {row['comparison']} differ by {row['worst']:.1f} errors at {model}: {row['where']}"
    for path, (title, target) in zip(job.inputs("targets"), job.settings["targets"], strict=True):
        facts = job.read_rows(path)[1]
        if facts["error"] > target:
            yield (
                f"TARGET MISSED: {title}: the relative error is {facts['error']:.2g} after {facts['trees']:,} trees, "
                f"not {target:g}; raise max_shards"
            )


def _refusals(job: Job) -> Iterator[Entry]:
    for path, (model, start) in zip(job.inputs("solved"), job.settings["solved"], strict=True):
        yield from (Entry(model, start, Refusal(*refusal)) for refusal in job.read_facts(path)["refusals"])


def _remarks(job: Job) -> Iterator[str]:
    notes = pd.read_parquet(job.root / "curves.parquet", columns=["method", "note"])
    counts = notes[notes["method"] != "asymptotic"]["note"].value_counts()
    if beyond := counts.get("overflow", 0) + counts.get("underflow", 0):
        yield f"{beyond:,} values are beyond the range of a double; the column `note` marks them."
    if unreliable := counts.get("unreliable", 0):
        yield f"{unreliable:,} simulated values rest on too few trees; the column `note` marks them."


def summary(job: Job) -> None:
    items, swept = list(_comparisons(job)), job.settings["swept"]
    rows = pd.DataFrame(items)
    overview, warnings = _overview(rows, swept), list(_warnings(job, rows))
    refused = list(refusal_lines(_refusals(job)))
    lines = [overview.to_string(index=False, max_rows=MOST_LINES), "", LEGEND, *_remarks(job)]
    if warnings or refused:
        lines += ["", "!" * 100, *warnings[:MOST_LINES], *refused, "!" * 100]
    table = records(AGREEMENT, items)
    for key in swept:
        table = table.append_column(key, column_of(rows[key], len(rows), AGREEMENT.field("qc").type))
    page = PAGE.format(
        warnings="".join(f"<p><strong>{html.escape(line)}</strong></p>" for line in warnings + refused),
        table=overview.to_html(index=False, border=0),
        legend=html.escape(" ".join([LEGEND, *_remarks(job)])),
        settings=html.escape("\n".join(f"{key}: {json.dumps(value)}" for key, value in job.settings["study"].items())),
    )
    with publishing(job) as files:
        write_table(files["agreement.parquet"], table, {"settings": job.settings["study"]})
        if "agreement.csv" in files:
            write_text(files["agreement.csv"], table.to_pandas().to_csv(index=False))
        write_text(files["summary.txt"], "\n".join(lines) + "\n")
        write_text(files["summary.html"], page)
