"""Single-frame person detectors."""
