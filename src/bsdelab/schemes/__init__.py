"""How time is stepped: exact coefficients, families and their analysis. Imports no numpy."""
