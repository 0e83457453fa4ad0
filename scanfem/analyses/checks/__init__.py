"""Warnings about a solution that a user may read wrongly."""
