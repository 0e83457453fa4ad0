"""The steps that the driver takes."""
