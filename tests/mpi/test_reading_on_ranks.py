"""Each rank reads its own slices, where the format allows that."""

import json

import h5py
import nibabel
import numpy as np
import pytest
import tifffile
from format_writers import ome_zarr, zarr_array
from jobs import SPONGE
from launching import succeed
from PIL import Image

import scanfem as sf

pytestmark = pytest.mark.slow

CROP = "x=1:11,z=3:39"
SCRIPT = f"""
import json, sys
from importlib import import_module
from mpi4py.MPI import COMM_WORLD as comm
import scanfem as sf

module, decoded, found = import_module("scanfem.scan.read"), [], {{}}
def counting(*arguments, decode=module._decode):
    image = decode(*arguments)
    decoded.append(len(image.array))
    return image
module._decode = counting

for path, options in json.loads(sys.argv[1]).items():
    decoded.clear()
    scan = sf.read(path, 1, "{CROP}", comm=comm, **options)
    most = max(comm.allgather(sum(decoded)))
    solid, masked = sf.segment(scan), sf.segment(scan, mask=sys.argv[2])
    found[path] = [most, solid.threshold, solid.volume(), masked.volume()]
if not comm.rank:
    print(json.dumps(found))
"""


def test_formats(tmp_path):
    names = ["a.npy", "a.tif", "a.raw", "a.h5", "a.zarr", "ome.zarr", "slices", "a.nii.gz"]
    npy, tiff, raw, hdf5, zarr, ome, slices, nifti = paths = [tmp_path / name for name in names]
    np.save(npy, SPONGE)
    tifffile.imwrite(tiff, SPONGE, photometric="minisblack")
    SPONGE.tofile(raw)
    with h5py.File(hdf5, "w") as file:
        file["volume"] = SPONGE
    zarr_array(zarr, SPONGE)
    ome_zarr(ome, SPONGE)
    slices.mkdir()
    for number, plane in enumerate(SPONGE):
        Image.fromarray(plane).save(slices / f"{number:03}.png")
    nibabel.Nifti1Image(SPONGE.T, np.eye(4)).to_filename(nifti)
    np.save(mask := tmp_path / "mask.npy", np.indices(SPONGE.shape).sum(axis=0) < 40)

    options = {str(path): {} for path in paths} | {
        str(raw): {"shape": "12,10,40", "dtype": "uint8"}
    }
    found = json.loads(succeed(3, "-c", SCRIPT, json.dumps(options), mask).stdout)
    for path, (most, *values) in found.items():
        scan = sf.read(path, 1, CROP, **options[path])
        solid = sf.segment(scan)
        expected = [solid.threshold, solid.volume(), sf.segment(scan, mask=mask).volume()]
        assert values == pytest.approx(expected), path
        assert most == 1 + (36 if path == str(nifti) else 12), path  # one slice tells the format
