"""The report's charts."""

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from scanfem.analyses.report import Report, SpecimenReport
from scanfem.results.headlines import curve_units
from scanfem.view.report.html import figure_address

_BLUE = "#2a6fb0"


def charts(report: Report) -> Figure:
    """The histogram of von Mises stress, if there is one, and the solver's convergence."""
    statistics = report.stress_statistics
    figure = Figure((10 if statistics else 5, 3.3))
    figure.subplots_adjust(0.08 if statistics else 0.16, 0.16, 0.98, 0.96, 0.25)
    panels = figure.subplots(1, 2 if statistics else 1, squeeze=False)[0]
    if statistics:
        shares, edges = np.array(statistics.histogram.shares), statistics.histogram.edges
        panels[0].stairs(100 * shares, edges, fill=True, color=_BLUE)
        lines = ((statistics.mean, "mean", "--"), (statistics.p99, "99th percentile", ":"))
        for value, name, style in lines:
            label = f"{name}: {value:.4g} MPa"
            panels[0].axvline(value, color="#222222", linestyle=style, label=label)
        panels[0].set(xlabel="von Mises stress (MPa)", ylabel="Share of the solid (%)")
        panels[0].legend(framealpha=1)
    panels[-1].plot(
        np.log10(np.maximum([1, *report.residuals], 1e-17)), "o-", color=_BLUE, markersize=4
    )
    panels[-1].set(xlabel="Solver step", ylabel="log₁₀ of the relative residual")
    panels[-1].xaxis.set_major_locator(MaxNLocator(integer=True))
    for panel in panels:
        panel.spines[["top", "right"]].set_visible(False)
    return figure


def load_curve_chart(report: SpecimenReport) -> Figure:
    """Its axes run the way of the load, so that compression rises too."""
    assert report.load_curve is not None
    (along, up), curve = curve_units(report), report.load_curve
    figure = Figure((6.5, 4), layout="constrained")
    panel = figure.subplots()
    panel.plot(curve.displacement, curve.load, "o-", color=_BLUE, markersize=4, clip_on=False)
    lines = ((report.yield_load, "yield load", "--"), (report.ultimate_load, "ultimate load", ":"))
    for load, name, style in lines:
        if load is not None:
            panel.axhline(
                load,
                color="#222222",
                linestyle=style,
                linewidth=1,
                label=f"{name}: {load:.4g} {up}",
            )
    names = {"rad": "Angle", "N mm": "Work-conjugate displacement", "mm/mm": "Shear strain"}
    panel.set(xlabel=f"{names.get(along, 'Displacement')} ({along})", ylabel=f"Load ({up})")
    panel.set_xlim(0, 1.03 * curve.displacement[-1] or 1)
    panel.set_ylim(0, 1.08 * (report.ultimate_load or 1))
    panel.spines[["top", "right"]].set_visible(False)
    panel.legend(loc="lower right", framealpha=1)
    return figure


def curve_address(report: Report) -> str | None:
    """The chart of its load curve as a data URL, if it has one."""
    if isinstance(report, SpecimenReport) and report.load_curve:
        return figure_address(load_curve_chart(report), 110)
    return None
