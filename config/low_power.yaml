# For a small computer: the detector looks at every second frame, and the cues carry the tracks
# in between. New people show up to one frame later.
/**:
  ros__parameters:
    detector:
      every: 2
    tracker:
      particles: 64
