"""The measures of bone morphometry, on a scan's voxels."""
