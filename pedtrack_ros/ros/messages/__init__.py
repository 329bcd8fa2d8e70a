"""Records to and from serialized ROS messages."""
