"""Bags, KITTI and MOT folders, videos and pictures in; results out."""

from pedtrack_ros.recordings.opening import open_recording
from pedtrack_ros.recordings.recording import Recording

__all__ = ['Recording', 'open_recording']
