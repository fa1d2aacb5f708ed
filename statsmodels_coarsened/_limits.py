"""The sizes beyond which a model is refused, before it takes the time or the memory."""

MAX_LEVELS = 120
MAX_WAVES = 100
MAX_COLUMNS = 500
MAX_PARAMS = 5000
MAX_LIKELIHOOD_COLUMNS = 20
MAX_CONDITIONAL_ROWS = 2000  # of a unit with a fixed effect; the time grows with their square
MAX_NESTING = 500  # brackets within brackets in a formula
MAX_SIGNS = 3000  # in a row in a formula; Python's own parser stops near there
