# The parameters that most vehicles set, at their defaults. Copy this file, edit it, and pass it as
# params_file:= or --config. docs/parameters.md lists them all.
/**:
  ros__parameters:
    fixed_frame: odom
    base_frame: base_link
    input:
      mode: auto  # stereo, depth or mono
      sync_tolerance: 0.01
    camera:  # the mounting, unless /tf_static gives it: metres and degrees
      x: 0.0
      y: 0.0
      z: 0.0
      roll: 0.0
      pitch: 0.0
      yaw: 0.0
    warning:  # the corridor ahead of base_frame: metres and seconds
      width: 2.2
      length: 5.0
      horizon: 3.0
