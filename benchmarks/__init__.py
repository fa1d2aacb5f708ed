"""Benchmarks and simulation studies; see docs/performance.md."""
