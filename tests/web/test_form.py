"""The set-up page's form and the chooser's limits, without a browser."""

from pathlib import Path

import pytest

import scanfem as sf
from scanfem.api.job import Job
from scanfem.web import form as forms
from scanfem.web.chooser import _inside, _to_read

SHAPE = (9, 9, 9)
FORM = {entry.name: (entry.choices or [""])[0] for entry in forms.ENTRIES} | {
    "kind": "compression",
    "threshold": 5,
    "invert": False,
    "crop": [[0, 9]] * 3,
    "phases": [],
    "youngs_modulus": "2 GPa",
    "poisson_ratio": "0.25",
}


@pytest.mark.parametrize("kind", [kind for kinds in forms.KINDS.values() for kind in kinds])
def test_what_another_kind_asked_for_is_left_out(kind):
    form = FORM | {"kind": kind, "strain": "2%", "angle": "3", "span": "4", "yield_stress": "9"}
    job = Job.checked(forms.options_of(form, SHAPE), forms.is_tensor(form))
    assert job.material.yields != forms.is_tensor(form)
    assert bool(getattr(job.loading, "angle", None)) == (kind in ("bending", "torsion"))


def test_each_entry_is_echoed_or_marked():
    typed = {
        "voxel_size": "19.5um",
        "strain": "0.005",
        "accuracy": "2",
        "yield_stress": "1GPa,2GPa",
    }
    answers = forms.answers(FORM | typed)
    echoes = [answers[name]["echo"] for name in ("voxel_size", "strain", "yield_stress")]
    assert echoes == ["0.0195 mm", "-0.5 %, compression", "1000, 2000 MPa"]
    assert [name for name in answers if "error" in answers[name]] == ["accuracy"]


def test_labels_become_phases_only_with_a_material_of_their_own():
    def options(*materials):
        own = {"youngs_modulus": "7", "poisson_ratio": "0"}
        rows = [{"label": str(n), "material": m, **own} for n, m in enumerate(materials)]
        return forms.options_of(FORM | {"threshold": None, "phases": rows}, SHAPE)

    assert options(forms.SHARED, forms.VOID, forms.SHARED)["labels"] == "0,2"
    assert options(forms.VOID, forms.OWN, forms.SHARED)["phase"] == ["1:7:0", "2:2 GPa:0.25"]


def test_under_a_law_all_of_a_mask_is_solid():
    options = forms.options_of(FORM | {"modulus_law": "mulder", "mask": "a.tif"}, SHAPE)
    assert options["threshold"] == "none"


def test_the_chooser_stays_under_its_folder(tmp_path, monkeypatch):
    (tmp_path / "lab/scans").mkdir(parents=True)
    (tmp_path / "lab/link").symlink_to(tmp_path)
    monkeypatch.chdir(tmp_path / "lab")
    assert _inside("scans") == Path("scans")
    assert Path(_to_read("./~")).expanduser() == Path.cwd() / "~"
    for name in ("..", "scans/../..", str(tmp_path), "link", "link/other.tif"):
        with pytest.raises(sf.InputError, match="outside the folder"):
            _inside(name)
