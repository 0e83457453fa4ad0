"""A closed surface of triangles, sampled as an image."""
