"""The estimators, and the record of a fit that they leave."""
