# Luxonis OAK-D with depthai-ros 3, as started by
#   ros2 launch depthai_ros_driver driver.launch.py
# On Humble and Jazzy that package is depthai_ros_driver_v3. For version 2 there is oak.yaml.
/**:
  ros__parameters:
    input:
      mode: depth
      left: /oak/rgb/image_raw
      rectify: never  # despite the topic's name, the camera undistorts it (rgb.i_undistorted)
      depth: /oak/stereo/image_raw
      sync_tolerance: 0.017  # colour and depth are exposed apart: half a period at 30 Hz
