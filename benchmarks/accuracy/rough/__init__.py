"""Seeded rough equations in d = 1, which join those of rough.json. Their values owe nothing to bsdelab."""
