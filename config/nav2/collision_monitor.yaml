# Nav2's collision monitor (Jazzy or later) stops the robot for people. docs/nav2.md says how to
# merge this into your Nav2 parameters, how to size the zone, and what differs on Humble.
collision_monitor:
  ros__parameters:
    base_frame_id: base_link
    odom_frame_id: odom
    cmd_vel_in_topic: cmd_vel_smoothed
    cmd_vel_out_topic: cmd_vel
    state_topic: collision_monitor_state
    transform_tolerance: 0.2
    source_timeout: 1.0  # no cloud comes while the camera is blind; after this long the robot stops
    polygons: [PeopleStop]
    PeopleStop:
      type: polygon
      points: "[[3.0, 0.6], [3.0, -0.6], [0.0, -0.6], [0.0, 0.6]]"  # 3 m ahead, 1.2 m wide
      action_type: stop
      min_points: 4
      sources_names: [people]  # a wall in this zone is not a reason to stop
    observation_sources: [people]
    people:
      type: pointcloud
      topic: /pedtrack/obstacles
      min_height: 0.05
      max_height: 0.5
