"""One list of people from the tracks of several cameras, with no ROS and no files."""
