"""The results classes. Their methods are grouped by job, and delegate to functions of a `Fit`."""
