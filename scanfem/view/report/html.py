"""Fills the HTML templates. Everything that goes in is escaped."""

import io
from typing import Any

import jinja2

from scanfem.base.notebook import as_address


def filled(template: str, **values: Any) -> str:
    """The page that a template gives with these values."""
    loader = jinja2.PackageLoader("scanfem.view.report")
    environment = jinja2.Environment(
        loader=loader, autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True
    )
    # A file's name may hold bytes that are no text.
    return environment.get_template(template).render(values).encode("utf-8", "replace").decode()


def figure_address(figure: Any, dpi: int) -> str:
    """A Matplotlib figure as a PNG data URL."""
    file = io.BytesIO()
    figure.savefig(file, format="png", dpi=dpi, pil_kwargs={"compress_level": 3})
    return as_address(file.getvalue())
