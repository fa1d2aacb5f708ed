"""From the text of a model, in the syntax of lavaan, to its table of parameters."""
