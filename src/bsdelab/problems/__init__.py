"""What is solved: problems, their formulas and the catalogue."""
