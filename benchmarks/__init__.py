"""Measurements of speed, memory and the honesty of the error estimate. See docs/performance.md."""
