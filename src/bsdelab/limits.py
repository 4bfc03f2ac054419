"""Bounds on input, far above real use. docs/limits.md lists them."""

# The most bytes in a problem, scheme, config, style or CSV file.
FILE_BYTES = 1_000_000
# The deepest nesting of lists and mappings in a YAML file.
YAML_DEPTH = 20
# The most aliases in a YAML file.
YAML_ALIASES = 1_000
# The most values in a YAML file, once its aliases are expanded.
YAML_VALUES = 200_000

# The most characters in a formula.
FORMULA_LENGTH = 4_000
# The deepest nesting of brackets, signs and powers in a formula.
FORMULA_DEPTH = 30
# The most factors in one product, or arguments of max and min.
FORMULA_FACTORS = 24
# The largest size of a number, or of a constant part of a formula.
CONSTANT = 1e300
# The most characters in a coefficient of a scheme.
COEFFICIENT_LENGTH = 100

# The most time steps in a run.
N = 1_000_000
# The most steps that a scheme looks ahead.
R = 12
# The highest finite moment order of a walk.
K = 31
# The highest class of the weights ψ and φ.
PSI = 15
# The highest dimension of X.
DIMENSION = 2_000
# The highest dimension on a grid, or with a general diffusion.
GRID_DIMENSION = 8
# The most terms in one sum or product over indices.
TERMS = 2_000_000
# The most terms in a formula whose sums and products are written out, as they are for a grid.
WRITTEN_TERMS = 2_000
# The largest exponent of a graded time grid.
GRADING = 8
# The most points along one axis of a space grid.
GRID_POINTS = 100_000
# The fewest paths of a named scheme by regression, which must be several times its number of functions.
FEWEST_SAMPLES = 500
# The most such paths.
SAMPLES = 100_000_000
# The most starting points in `at`.
POINTS = 10_000
# The most numbers that `sensitivities` names.
SENSITIVITIES = 200
# The most dates in a problem's events.
DATES = 5_000
# The most unknowns in a system.
UNKNOWNS = 500
# The most knots along one axis of a table.
TABLE_KNOTS = 2_000
# The most values in a table.
TABLE_VALUES = 50_000
# The most sources of jumps in a problem.
JUMP_SOURCES = 100
# The most runs in a config.
RUNS = 200_000

# The most inches in a style's width and panel_height.
FIGURE_INCHES = 20
# The largest font_size of a style.
FONT_POINTS = 24
# The highest dpi of a style.
DPI = 1_200

# The most bytes in a supplement's manifest or table, which is read whole.
ARCHIVED_TEXT_BYTES = 200_000_000
# The most unpacked bytes in any one file of a supplement.
ARCHIVED_FILE_BYTES = 16_000_000_000

# The most bytes that a run may be estimated to need, unless max_memory is given.
DEFAULT_MEMORY = 2_000_000_000
