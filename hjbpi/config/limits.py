"""Bounds far above real use, so that no config can exhaust time or memory while it is read."""

FILE_BYTES = 1_000_000
NESTING = 20  # of lists and mappings
VALUES = 50_000  # with aliases expanded
TEXT_CHARACTERS = 2_000_000  # with aliases expanded

EXPRESSION_CHARACTERS = 20_000
EXPRESSION_DEPTH = 64
NAME_CHARACTERS = 64

COUNT = 10**15  # of points, paths or iterations
FEWEST_POINTS = 3
GRID_STATES = 6
STATES = 200
CONTROLS = 100
INDEX_VALUES = 1000
PARAMETERS = 1000
CHOICES = 1000  # of one control
VALUES_OF_A_STATE = 100_001  # under `switching`
SHOCKS = 500
MOVES = 100  # jumps, or impulses
PROBABILITY_ROUNDING = 1e-6  # by which their sum may miss 1
DEFINITIONS = 1000
EXITS = 1000

TABLES = 100
TABLE_INPUTS = 3
TABLE_BYTES = 200_000_000  # of its file
TABLE_VALUES = 2_000_000
CUBIC_MAP_VALUES = 250_000  # each of which has up to 64 coefficients
WRITTEN_NUMBERS = 10_000  # of all tables together, which a stored config spells out
