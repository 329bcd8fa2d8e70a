"""A street simulator that renders rectified stereo drives with exact truth."""
