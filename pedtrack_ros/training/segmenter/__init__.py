"""Training of the segmenter, which needs torch."""
