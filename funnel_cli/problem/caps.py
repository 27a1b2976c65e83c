"""The limits on a problem file. Each is far above real use, and bounds the time to read one."""

FILE_BYTES = 2_000_000
NESTING = 20  # of YAML lists and mappings
ALIASES = 1_000
ENTRIES = 100_000  # YAML values, with aliases expanded

NAME_LENGTH = 100
VARIABLES = 100  # states, inputs and disturbances, each
CONSTRAINTS = 2_000  # after vectors, chains and abs are split into single sides
OBSTACLES = 1_000
VERTICES = 200  # of one hull
HULL_STATES = 4
OBSTACLE_ANGLES = 8
GATES = 1_000
CORNER_PARAMETERS = 8  # uncertain parameters in one constraint
INTERVALS = 10_000
LAMBDA_VALUES = 1_000
SAMPLES = 1_000_000
TIME_SAMPLES = 10_000
ITERATIONS = 100
SEED = 2**63 - 1

TOKENS = 250_000  # in one expression as written
DEPTH = 120  # of one expression, also once definitions are substituted
SIZE = 2_000_000  # operations in one expression written out in full
WORK = 150_000  # operands handled in reading the whole file
EXPONENT = 1_000
DIGITS = 4_000  # in the numerator or denominator of an exact number
TABLE_POINTS = 1_000
ARRAY_ENTRIES = 10_000
SYMBOLIC_INVERSE = 7  # coupled rows of a matrix that is not made of plain numbers
