"""From messages to frames, with no ROS and no files. Bags and live nodes both feed it."""
