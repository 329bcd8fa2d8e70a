# What version 0.1.0 (commit 04f8a94) offered. Never edit this to make a test pass.

# The shortest command line, and each option that may follow it.
commands:
  convert x --out x: [--calib x, --fps 1, --config x, --set x, --jpeg 1, --force]
  eval x x --labels x x: [--gt x x, --detections x x, --fps 1, --json x]
  info x: [--calib x, --fps 1, --config x, --set x, --detections x]
  replay x --out x: [--calib x, --fps 1, --config x, --set x, --detections x, --detect-every 1,
    --threads 1, --video, --force, --rate 1, --loop 1]
  run x --out x: [--calib x, --fps 1, --config x, --set x, --detections x, --detect-every 1,
    --threads 1, --video, --force]
  simulate --out x: [--scenario street, --scenario crowd, --scenario step_out, --scenario pavement,
    --scenario pole, --scenario fixed]
  simulate x: [--stills 1, --seed 1, --frames 1, --size 64x48, --fps 1, --force]
  train cascade x x: [--shape-model x, --out x, --force, --seed 1]
  train detector x x: [--out x, --minutes 1, --start x, --threads 1, --seed 1]
  train fusion x x --out x: [--detections x, --force, --config x, --set x]
  train prior x --out x: [--fps 1, --report x, --scene x, --force]
  train segmenter: []
  train segmenter x x: [--simulated 1, --steps 1, --out x, --force, --seed 1]
  train shape: []
  train shape x x: [--video x, --simulated 1, --fps 1, --clusters 1, --out x, --force, --seed 1]
  train texture x x: [--shape-model x, --out x, --force, --seed 1]

# The default, then the ends of the range or the other choices.
parameters:
  seed: [0, 0, 2147483647]
  threads: [1, 1, 256]
  fixed_frame: [odom]
  base_frame: [base_link]
  input.mode: [auto, stereo, depth, mono]
  input.rectify: [auto, always, never]
  input.left: ['']
  input.right: ['']
  input.depth: ['']
  input.odom: ['']
  input.sync_tolerance: [0.01, 0, 0.5]
  camera.x: [0.0, -50, 50]
  camera.y: [0.0, -50, 50]
  camera.z: [0.0, -50, 50]
  camera.roll: [0.0, -180, 180]
  camera.pitch: [0.0, -90, 90]
  camera.yaw: [0.0, -180, 180]
  camera.hfov: [60.0, 5, 170]
  camera.frame_axes: [auto, optical, body]
  stereo.pixels: [130000, 5000, 10000000]
  stereo.disparities: [64, 16, 256]
  features.pixels: [320000, 5000, 10000000]
  features.threshold: [40.0, 1, 1000]
  detector.kind: [network, cascade]
  detector.model: ['']
  detector.provider: [auto]
  detector.input_pixels: [123000, 4096, 10000000]
  detector.min_score: [0.1, 0.01, 1]
  detector.interval: [0.115, 0, 10]
  detector.every: [0, 0, 100000]
  detector.prune: [true]
  detector.max_detections: [200, 1, 2000]
  tracker.cues: ['shape,texture,depth']
  tracker.sampler: [sobol, halton, random]
  tracker.particles: [0, 0, 65536]
  tracker.wide_share: [0.06, 0, 0.5]
  tracker.motion: [constant_velocity, zero_order, location_prior]
  tracker.prior: ['']
  tracker.shape_model: ['']
  tracker.segmenter_model: ['']
  tracker.texture_model: ['']
  tracker.fusion_model: ['']
  tracker.shape_modes: [0, 0, 12]
  tracker.contour: [segmented, likeliest, mean]
  tracker.body_height: [1.7, 0.5, 2.5]
  tracker.strong_score: [0.43, 0, 1]
  tracker.show: [0.5, 0, 1]
  tracker.hide: [0.7, 0, 1]
  tracker.end: [0.9, 0, 1]
  tracker.memory: [4.0, 0, 60]
  tracker.max_tracks: [100, 1, 1000]
  tracker.max_gap: [2.0, 0.01, 600]
  tracker.ego: [auto, visual, none]
  warning.width: [2.2, 0.1, 20]
  warning.length: [5.0, 0.1, 100]
  warning.horizon: [3.0, 0.1, 10]
  warning.raise_above: [0.4, 0, 1]
  warning.clear_below: [0.2, 0, 1]
  warning.hold: [0.5, 0, 60]
  ros.autostart: [true]
  ros.compressed: [false]
  ros.reliable_inputs: [false]
  ros.reliable_tracks: [true]
  ros.wait: [0.25, 0, 60]
  ros.queue: [4, 1, 1000]
  ros.detections: [detector, table, boxes]
  ros.person_classes: ['person,pedestrian,0']
live_parameters: [features.threshold, detector.interval, detector.every, detector.prune, detector.max_detections,
  tracker.contour, tracker.strong_score, tracker.show, tracker.hide, tracker.end, tracker.memory,
  tracker.max_tracks, warning.width, warning.length, warning.horizon, warning.raise_above, warning.clear_below,
  warning.hold, ros.wait]
presets: [condensation, defaults, low_power, munder, oak, realsense, zed, zed4]
config_files: [fastdds.xml, fastdds_local.xml, pedtrack.rviz]

executables: [pedtrack, stereo_node, feature_node, detector_node, tracker_node]
launch_arguments:
  pedtrack.launch.py: [namespace, camera, left, right, depth, odom, left_info, right_info,
    detections, compressed, params_file, nodes, respawn, rviz, use_sim_time]
  replay.launch.py: [bag, rate, loop]

inputs:
  left/image_rect: sensor_msgs/msg/Image
  left/camera_info: sensor_msgs/msg/CameraInfo
  right/image_rect: sensor_msgs/msg/Image
  right/camera_info: sensor_msgs/msg/CameraInfo
  depth/image_rect: sensor_msgs/msg/Image
  odom: nav_msgs/msg/Odometry
outputs:
  tracks: sensor_msgs/msg/PointCloud2
  warning: std_msgs/msg/Bool
  paths: sensor_msgs/msg/PointCloud2
  contours: sensor_msgs/msg/PointCloud2
  objects: vision_msgs/msg/Detection3DArray
  boxes: vision_msgs/msg/Detection2DArray
  markers: visualization_msgs/msg/MarkerArray
  image: sensor_msgs/msg/Image
  detections: sensor_msgs/msg/PointCloud2
  edge_distance: sensor_msgs/msg/Image
  disparity: stereo_msgs/msg/DisparityImage
  ground: geometry_msgs/msg/PoseStamped
  visual_odom: nav_msgs/msg/Odometry
  left_rect: sensor_msgs/msg/Image
marker_namespaces: [body, id, velocity, covariance, path, corridor]
diagnostics: [state, rate_hz, latency_ms, latency_ms_max, frames, cpu_s, dropped, inputs,
  subscribers]
node_diagnostics: {stereo_node: [mode], tracker_node: [ego, frame_id, tracks]}

# By numpy type.
columns:
  paths: {u4: [id], f4: [x, y, z], f8: [t, cov_xx, cov_xy, cov_yy]}
  contours: {u4: [id], f4: [x, y, z, u, v]}
  detections:
    u4: [source]
    f4: [x, y, z, left, top, width, height, score, cov_xx, cov_xy, cov_xz, cov_yy, cov_yz, cov_zz]
  tracks:
    u4: [frame, id, pose, ego]
    f4: [x, y, z]
    f8: [stamp, existence, vx, vy, vz, range, left, top, width, height, cov_xx, cov_xy, cov_xz,
      cov_yy, cov_yz, cov_zz, cov_vxvx, cov_vxvy, cov_vxvz, cov_vyvy, cov_vyvz, cov_vzvz,
      body_height, occlusion, age, collision_probability, time_to_collision]
