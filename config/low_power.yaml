# For a small computer. The detector looks at every second frame, and templates and depth carry the
# tracks in between, so a new person may show one frame later. No edges are computed: silhouettes
# are the average outline.
/**:
  ros__parameters:
    detector:
      every: 2
    tracker:
      cues: texture,depth
      particles: 64
