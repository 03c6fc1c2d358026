"""Transforms between a person's own space and the template."""
