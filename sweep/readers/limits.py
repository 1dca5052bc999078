"""The stated limits on input. Each is far above real use, and is checked before the work that it bounds."""

FILE_BYTES = 1_000_000
ODE_LINES = 50_000
CSV_BYTES = 250_000_000
CSV_ROWS = 1_000_000
NAME_LENGTH = 64
NUMBER_LENGTH = 100  # characters of a number in quotes, which may be a constant expression
NESTING = 100  # brackets, powers and signs inside one another
CALL_NESTING = 32  # the model's own functions calling one another
TOKENS = 100_000  # names, numbers and operators in a model, with its functions written out
NODES = 20_000  # distinct operations in a model
SPECIES = 50
INDEX_LENGTH = 1_000
PARAMETERS = 20_000
OBSERVABLES = 100
SERIES_ROWS = 100_000
LAGS = 100
EVENTS = 60  # those that happen together are the bits of a word
EVENT_TIMES = 1_000
PROCESSES = 3_000
NOISES = 100

AXES = 16
AXIS_LENGTH = 1_000_000
JOINT_ROWS = 2**21
CELLS = 10**12
MEMBERS = 100_000
LISTED_FORMULAS = 100  # entries of a list of starts, if any uses a parameter
SLOTS = 100  # a member's outcome is its slot's number, in one byte
TIMES = 1_000_000
SPACE_CELLS = 10_000
