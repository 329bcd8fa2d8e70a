"""The experiments of the papers, on this tracker: `python -m benchmarks.papers --help`."""
