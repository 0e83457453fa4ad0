"""One scan as many sub-volumes."""

import re
from itertools import product
from typing import Annotated, Any, Self

from pydantic import BeforeValidator, Field

from scanfem.base.errors import InputError
from scanfem.base.groups import Group
from scanfem.base.settings import ScanSettings
from scanfem.base.units import format_crop, parse_shape


def _voxels(value: Any) -> tuple[int, int, int]:
    return parse_shape([value] * 3 if re.fullmatch(r"\s*\d+\s*", str(value)) else value)


class Tiling(Group):
    """The [tiles] of a study: their size and spacing, in voxels along x, y and z."""

    size: Annotated[tuple[int, int, int], BeforeValidator(_voxels)] = Field()
    step: Annotated[tuple[int, int, int] | None, BeforeValidator(_voxels)] = None

    @classmethod
    def of(cls, given: Any) -> Self:
        table = given if isinstance(given, dict) else {"size": given}
        if "size" not in table:
            raise InputError("The tiles have no size: give it in voxels, like size = 64.")
        return cls.checked(table)

    def crops(self, path: str, settings: ScanSettings) -> list[str | None]:
        """The whole tiles inside the settings' crop. A scan that cannot be read is one job."""
        from scanfem.scan.read import read
        from scanfem.scan.scan import provenance_of

        try:
            shape = provenance_of(
                read(path, **settings.given() | {"crop": "x=0:1,y=0:1,z=0:1"})
            ).source_shape
        except InputError:
            return [None]
        spans, sizes = [], (*self.size[:2], 1) if settings.plane else self.size
        for (start, stop), count, size, step in zip(
            settings.crop or [(0, None)] * 3, shape, sizes, self.step or sizes, strict=True
        ):
            spans.append(
                [
                    (at, at + size)
                    for at in range(start or 0, min(stop or count, count) - size + 1, step)
                ]
            )
        if not all(spans):
            raise InputError(
                f"No tile fits in {path!r}, which has {' x '.join(map(str, shape))} voxels: make "
                "them smaller."
            )
        return [format_crop((x, y, z)) for z, y, x in product(*spans[::-1])]
