"""Modules for message packages that may be missing, as on the ROS wheels. Each is None then."""

try:
    from pedtrack_ros.ros.messages import vision
except ImportError:
    vision = None  # type: ignore[assignment]
try:
    from pedtrack_ros.ros.messages import autoware
except ImportError:
    autoware = None  # type: ignore[assignment]

__all__ = ['autoware', 'vision']
