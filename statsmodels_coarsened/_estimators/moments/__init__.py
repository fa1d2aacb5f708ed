"""The method of moments of Van Praag, Hop and Greene."""
