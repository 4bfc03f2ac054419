"""Seeded equations with obstacles, barriers, events and coupling. Their values owe nothing to bsdelab."""
