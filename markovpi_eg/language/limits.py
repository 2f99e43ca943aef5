"""What the front end refuses. Each limit lies well above real models; docs/limits.md lists them."""

FILE_BYTES = 4_000_000  # of a model with all that it imports
JSON_BYTES = 64_000_000  # of a JANI or SBML model
FILES = 1_000
WRITTEN_OUT = 500_000  # parts of expressions, over all calls of functions
NESTING = 10_000
XML_NESTING = 2_000  # of elements, where each operand counts as nested in the one before
RANGE_STEPS = 1_000_000  # over all the ranges of one instance, and of those it calls with no prefix between
STEPS_OF_A_LONG_SUM = 20_000_000  # in a measure, where all the steps can be taken at once
NUMBER_BITS = 4096
COPIES = 10**12
WIDTH = 1_000_000  # components or summands of a term that an engine holds whole
INPUTS = 128  # of one joint input
OUTCOMES = 10_000  # of one broadcast, where its listeners have a choice
UNGUARDED_CALLS = 100_000  # instances that one call leads to with no prefix between
NETWORK_PARTS = 5_000_000  # of the expressions of a PRISM or JANI model, with its formulas written out
COMBINATIONS = 50_000  # of the commands of one action, where they share variables
COMPONENTS = 10_000  # of a PEPA system, but for the copies in arrays that share no action
ELEMENTS = 10_000  # of an array
SMALLEST_RATE, LARGEST_RATE = 1e-150, 1e150
SHORTEST_MEAN, LONGEST_MEAN = 1e-100, 1e100  # of a general delay
PHASED_DELAYS = 100  # of one choice

# A family of up to `max_instances` instances is unfolded whole. Any other is unfolded in windows.
MAX_INSTANCES = 20_000
WINDOW_DEPTH = 256
WINDOW_INSTANCES = 2_000
LOOKAHEAD = 8
