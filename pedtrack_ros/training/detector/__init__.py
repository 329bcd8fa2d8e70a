"""Training of the bundled person detector. Needs the `train` extra (torch)."""
