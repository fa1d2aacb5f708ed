"""A block's answers listed one by one, with their bounds and pairs, in wide or long form."""
