"""A batch from a table alone, its workbook, and one colour scale for all its jobs."""

import numpy as np
import openpyxl
import pandas as pd
import pytest
from PIL import Image

import scanfem as sf

pytestmark = pytest.mark.slow


@pytest.fixture
def table(tmp_path):
    np.save(tmp_path / "block.npy", np.ones((8, 4, 4), bool))
    rows = [
        "scan,note,Voxel size (um),E (GPa),nu",
        "block.npy,=1+1,500,1,0",
        "block.npy,007,500,3,0",
    ]
    (path := tmp_path / "specimens.csv").write_text("\n".join(rows))
    return path


def test_a_table_alone_gives_a_workbook_with_units(table, tmp_path):
    rows = sf.run_batch(table, tmp_path / "out", pictures=False, workers=1)
    assert pd.DataFrame(rows)["stiffness"].tolist() == pytest.approx([1000, 3000], rel=1e-3)
    assert sf.load(tmp_path / "out" / rows[1]["folder"]).to_dict().items() <= rows[1].items()
    workbook = openpyxl.load_workbook(path := tmp_path / "out/summary.xlsx")
    columns = {column[0].value: column[1:] for column in workbook.active.columns}
    assert [c.value for c in columns["apparent_modulus (MPa)"]] == pytest.approx([1e3, 3e3], 1e-3)
    assert [(c.value, c.data_type) for c in columns["note"]] == [("=1+1", "s"), ("007", "s")]

    workbook.create_sheet("my notes")
    workbook.save(path)
    saved = path.read_bytes()
    with pytest.warns(UserWarning, match="summary.xlsx was saved by another"):
        sf.run_batch(table, tmp_path / "out", pictures=False)
    assert path.read_bytes() == saved


def test_a_new_range_draws_again_and_solves_nothing(table, tmp_path):
    """The stresses are 10 and 30 MPa."""
    before = sf.run_batch(table, tmp_path / "out", pictures=False, workers=1)
    solved = sf.load(tmp_path / "out" / before[0]["folder"]).seconds["solve"]
    rows = sf.run_batch(table, tmp_path / "out", workers=1, range="0,40", colormap="gray")
    pictures = [tmp_path / "out" / row["folder"] / "stress.png" for row in rows]
    dark, light = (Image.open(path).convert("L").getpixel((800, 800)) for path in pictures)
    assert light / dark == pytest.approx(3, rel=0.15)
    assert rows == before and sf.load(pictures[0].parent).seconds["solve"] == solved
    time = pictures[0].stat().st_mtime_ns
    sf.run_batch(table, tmp_path / "out", clim=(0, 40), cmap="gray")
    assert pictures[0].stat().st_mtime_ns == time
