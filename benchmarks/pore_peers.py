"""Runs in the peers' environment: `pore_peers.py NAME PORES.npy TOLERANCE` prints one number."""

import os
import sys

import numpy as np

name, pores, tolerance = sys.argv[1], np.load(sys.argv[2]), float(sys.argv[3])
if name == "taufactor":
    import taufactor

    solver = taufactor.Solver(pores.astype(np.uint8), device="cpu")
    solver.solve(conv_crit=tolerance, iter_limit=10**6, verbose=False)
    print(pores.size / pores.sum() * float(np.ravel(solver.tau)[0]))  # the formation factor
else:
    os.environ.update(TI_ARCH="x64", TI_SKIP_VERSION_CHECK="ON")
    import poromics

    print(poromics.permeability_lbm(pores, axis=0, voxel_size=2e-6, tol=tolerance).k)
