"""How messages reach a node: its inbox, the DDS profile and the shared-memory ports."""
