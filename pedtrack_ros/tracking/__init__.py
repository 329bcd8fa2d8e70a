"""The manager, the per-target particle filter, and the cues that weight it."""
