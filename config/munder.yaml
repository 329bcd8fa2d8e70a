# The system of Munder, Schnörr and Gavrila, "Pedestrian detection and tracking using a mixture of
# view-based shape-texture models" (2008). It is meant for a stereo camera, and needs no network.
/**:
  ros__parameters:
    detector:
      kind: cascade
      interval: 0.0
    tracker:
      motion: constant_velocity
      cues: shape,texture,depth
      particles: 500
      show: 0.5
      hide: 0.7
      end: 0.9
