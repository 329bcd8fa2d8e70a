# Luxonis OAK-D with depthai-ros 2.10, as started by
#   ros2 launch depthai_ros_driver camera.launch.py
# That aligns the depth to the colour camera, and rectifies the colour image. For version 3 of
# the driver there is oak3.yaml.
/**:
  ros__parameters:
    input:
      mode: depth
      left: /oak/rgb/image_rect
      depth: /oak/stereo/image_raw
      sync_tolerance: 0.017  # colour and depth are exposed apart: half a period at 30 Hz
