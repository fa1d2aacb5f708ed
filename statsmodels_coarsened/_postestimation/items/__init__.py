"""Item scales: one factor, ability scores, and ordinary correlations."""
