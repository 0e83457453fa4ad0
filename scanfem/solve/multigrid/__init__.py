"""The multigrid cycles: on a uniform grid, on a locally refined one, and on voxels."""
