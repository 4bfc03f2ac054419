"""Refinement and error estimates."""
