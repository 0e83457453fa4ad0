"""What a picture or a viewer shows."""

import re
from collections.abc import Mapping
from functools import partial
from typing import Annotated, Any, Self

from pydantic import BeforeValidator, Field

from scanfem.base.errors import InputError
from scanfem.base.groups import Group, Word, number
from scanfem.base.units import parse_length, parse_number, parse_several


def _clip(value: Any) -> tuple[int, float | None]:
    match = (
        re.fullmatch(r"\s*([xyz])\s*(?:=(.*))?", value.lower()) if isinstance(value, str) else None
    )
    if match is None:
        raise InputError(
            f"Cannot read the clip {value!r:.60}: give an axis, or a plane like z=1.5."
        )
    return "xyz".index(match[1]), None if match[2] is None else parse_length(match[2])


def _range(value: Any) -> tuple[float, float]:
    parse = partial(parse_number, name="range, in the field's own unit,")
    low, high = parse_several(value, parse, (2,), "range", "LOW,HIGH, like 0,100")
    if low >= high:
        raise InputError(
            f"The range cannot run from {low:g} to {high:g}: give the lower end first."
        )
    return low, high


def _colormap(value: object) -> str:
    from matplotlib import colormaps

    names = {name.lower(): name for name in colormaps}
    if (wanted := str(value).strip().lower()) not in names:
        raise InputError(
            f"There is no colormap {value!r:.60}: give one of Matplotlib's, like viridis or turbo."
        )
    return names[wanted]


_PYVISTAS_NAMES = {"clim": "range", "cmap": "colormap"}
COLOR_NAMES = (*_PYVISTAS_NAMES, *_PYVISTAS_NAMES.values())


class Colors(Group):
    """A colour scale that the user has fixed."""

    range: Annotated[tuple[float, float] | None, BeforeValidator(_range)] = Field(
        None, description="LOW,HIGH of the colours; by default they end near the 99th percentile."
    )
    colormap: Annotated[str | None, BeforeValidator(_colormap)] = Field(
        None, description="One of Matplotlib's, such as viridis."
    )

    @classmethod
    def checked(cls, values: Mapping[str, Any]) -> Self:
        """It takes pyvista's names too."""
        values = {n: v for n, v in values.items() if v is not None or n not in _PYVISTAS_NAMES}
        for theirs, ours in _PYVISTAS_NAMES.items():
            if theirs in values:
                if values.get(ours) is not None:
                    raise InputError(f"{theirs} and {ours} are one setting: give one of them.")
                values[ours] = values.pop(theirs)
        return super().checked(values)


class View(Colors):
    """The field to show, and how. `clip` is an axis, 0 to 2, and a position in mm or None."""

    field: Annotated[str | None, Word] = Field(
        None, description="Such as stress_zz or displacement; by default von_mises."
    )
    clip: Annotated[tuple[int, float | None] | None, BeforeValidator(_clip)] = Field(
        None, description="Cut the solid open at a plane such as z=1.5, or z for the middle."
    )
    flip: bool = Field(False, description="Keep the other side of the clip plane.")
    deformation: Annotated[float, number("deformation", lambda f: f >= 0, "give 0 or more")] = (
        Field(
            0.0, description="Show the deformed shape, with displacements this many times as large."
        )
    )
    show_scan: bool = Field(False, description="Show slices of the grey scan.")
    show_grid: bool = Field(False, description="Show the cells on the clip plane.")
    show_loads: bool = Field(False, description="Show the plates, supports and loads.")
    hot_spot: int | None = Field(
        None, ge=1, description="Cut through this hot spot; 1 is the worst."
    )
