"""Learning the bundled models, or a user's own."""
