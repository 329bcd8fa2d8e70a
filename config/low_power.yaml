# For a small computer. The detector runs four times a second at most, and templates and depth carry
# the tracks in between, so a new person shows later. No edges are computed: silhouettes are the
# average outline.
/**:
  ros__parameters:
    detector:
      interval: 0.24
    tracker:
      cues: texture,depth
      particles: 64
