# Orbbec Gemini 330 series with OrbbecSDK_ROS2 2.6, as started by
#   ros2 launch orbbec_camera gemini_330_series.launch.py depth_registration:=true
# That argument aligns the depth to the colour camera. Other models' launch files take it too.
/**:
  ros__parameters:
    input:
      mode: depth
      left: /camera/color/image_raw
      depth: /camera/depth/image_raw
      sync_tolerance: 0.017  # each stream has its own stamps: half a period at 30 Hz
