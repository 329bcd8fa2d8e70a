"""Records passed between stages, and camera, pose and box geometry."""
