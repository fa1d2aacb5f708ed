"""Threads, and the progress bar that they report to."""
