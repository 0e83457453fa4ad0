"""Turns a specimen and embeds its ends, before any test."""
