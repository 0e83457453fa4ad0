"""The mesh of the voxel method, and its first coarse level."""
