"""The variance designs: from the units' scores to a covariance and its degrees of freedom."""
