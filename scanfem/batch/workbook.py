"""summary.xlsx: the rows of summary.csv, with units in the headers."""

import hashlib
import math
from pathlib import Path
from typing import Any

from scanfem.base.atomic import replacing
from scanfem.batch.table import Row, as_text
from scanfem.results.columns import with_unit

WORKBOOK = "summary.xlsx"
_DIGESTS = ".summary.sha256"  # of the workbooks that were last written beside it


def _digest(path: Path) -> str:
    return hashlib.sha256(path.read_bytes()).hexdigest() if path.exists() else ""


def is_anothers(path: Path) -> bool:
    """Whether there is a file that a user has saved, as from summary.csv or with added notes."""
    try:
        return path.exists() and _digest(path) not in path.with_name(_DIGESTS).read_text().split()
    except OSError:
        return True


def write_workbook(rows: list[Row], path: Path) -> None:
    """Replace the file atomically, unless it is another's."""
    from openpyxl import Workbook
    from openpyxl.cell import WriteOnlyCell
    from openpyxl.cell.cell import ILLEGAL_CHARACTERS_RE
    from openpyxl.utils import get_column_letter

    def cell(value: Any) -> Any:
        if value is None or (isinstance(value, int | float) and math.isfinite(value)):
            return value
        text = as_text(value).encode(errors="replace").decode()
        own = WriteOnlyCell(sheet, ILLEGAL_CHARACTERS_RE.sub("?", text))
        own.data_type = "s"  # and never a formula
        return own

    if not rows or is_anothers(path):
        return
    workbook, names = Workbook(write_only=True), list(rows[0])
    sheet, first = workbook.create_sheet("summary"), names.index("status")
    headers = names[:first] + [with_unit(name) for name in names[first:]]
    sheet.freeze_panes = "B2"
    for number, header in enumerate(headers, 1):
        sheet.column_dimensions[get_column_letter(number)].width = max(len(header) + 2, 14)
    for line in (headers, *map(dict.values, rows)):
        sheet.append([cell(value) for value in line])
    with replacing(path) as draft:
        workbook.save(draft)
        # With the old one's too, in case the process ends before the files are swapped.
        with replacing(path.with_name(_DIGESTS)) as digests:
            digests.write_text(f"{_digest(path)} {_digest(draft)}")
