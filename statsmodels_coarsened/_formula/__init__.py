"""Turn formulas or arrays into requests for outcomes, and their terms into columns."""
