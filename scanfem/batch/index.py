"""index.html: the table with thumbnails and links, and plots."""

from pathlib import Path
from typing import Any

from matplotlib.figure import Figure

from scanfem.base.atomic import replacing
from scanfem.batch.study.entry import Entry
from scanfem.batch.table import Row, as_text
from scanfem.batch.task import JobPaths
from scanfem.results.columns import unit_of, with_unit
from scanfem.results.folder import REPORT
from scanfem.view.report.html import figure_address, filled

_PLOTS = [
    ("solid_fraction", "apparent_modulus"),
    ("solid_fraction", "E_z"),
    ("solid_fraction", "k_33"),
    ("stiffness", "failure_load"),
    ("solid_fraction", "anisotropy"),
    ("solid_fraction", "stiffness"),
    ("solid_fraction", "von_mises_p99"),
]
_SHOWN = (
    "solid_fraction",
    "stiffness",
    "stiffness_error",
    "apparent_modulus",
    "failure_load",
    "E_x",
    "E_y",
    "E_z",
    "anisotropy",
    "k_11",
    "k_22",
    "k_33",
    "strength",
    "ultimate_load",
    "formation_factor_z",
    "permeability_33",
    "tensor_error",
    "von_mises_p99",
)
_MARKERS = "osD^vPX*"


def write_index(
    title: str, entries: list[Entry], rows: list[Row], total: int, folder: Path
) -> None:
    """Write the page for the jobs that have ended: `entries` and their `rows`, of `total` jobs."""
    keys = list(rows[0]) if rows else ["status"]
    own = keys[: keys.index("status")]
    columns = [*own, "status", *(name for name in _SHOWN if name in keys)]
    lines = []
    for entry, row in zip(entries, rows, strict=True):
        paths = JobPaths.of(entry, folder)
        is_done = row["status"] == "ok"
        lines.append(
            {
                "name": entry.name,
                "has_thumbnail": is_done and paths.thumbnail.exists(),
                "has_report": is_done and (paths.result / REPORT).exists(),
                "cells": [(as_text(row[name]), _short(row[name])) for name in columns],
                "error": row["error"],
                "warnings": row.get("warnings") or "",
            }
        )
    headers = [(name, "" if name in own else unit_of(name)) for name in columns]
    counts = {"total": total, "ended": len(rows), "failed": sum(bool(row["error"]) for row in rows)}
    page = filled(
        "index.html", title=title, headers=headers, lines=lines, plots=_plots(rows, own), **counts
    )
    with replacing(folder / "index.html") as draft:
        draft.write_text(page, "utf-8", newline="")


def _short(value: Any) -> str:
    return f"{float(f'{value:.4g}'):.10g}" if isinstance(value, float) else as_text(value)


def _plots(rows: list[Row], own: list[str]) -> str | None:
    """The points are told apart by the column called group, or else the first with few values."""
    pairs = [
        (x, y) for x, y in _PLOTS if any(isinstance(r.get(y), float) and r.get(x) for r in rows)
    ][:2]
    if not pairs:
        return None
    few = [n for n in own[1:] if 1 < len({as_text(row[n]) for row in rows}) <= len(_MARKERS)]
    by = min(few, key=lambda name: name.lower() != "group", default=None)
    groups: dict[str, list[Row]] = {}
    for row in rows:
        groups.setdefault(as_text(row[by]) if by else "", []).append(row)
    figure = Figure((5.2 * len(pairs), 3.6), layout="constrained")
    for panel, (x, y) in zip(figure.subplots(1, len(pairs), squeeze=False)[0], pairs, strict=True):
        for marker, members in zip(_MARKERS, groups.values(), strict=False):
            known = [row for row in members if row[x] is not None and row[y] is not None]
            panel.plot(
                [row[x] for row in known],
                [row[y] for row in known],
                marker,
                markersize=5,
                alpha=0.8,
            )
        panel.set(xlabel=with_unit(x), ylabel=with_unit(y))
        panel.spines[["top", "right"]].set_visible(False)
    if by:
        names = [f" {name:.30}" for name in groups]
        legend = figure.legend(
            panel.lines, names, loc="outside right upper", title=by[:30], frameon=False
        )
        for text in (legend.get_title(), *legend.get_texts()):
            text.set_parse_math(False)
    return figure_address(figure, 130)
