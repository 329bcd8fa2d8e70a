# Intel RealSense D400 with realsense-ros 4.55, as started by
#   ros2 launch realsense2_camera rs_launch.py align_depth.enable:=true enable_sync:=true
/**:
  ros__parameters:
    input:
      mode: depth
      left: /camera/camera/color/image_raw
      depth: /camera/camera/aligned_depth_to_color/image_raw
