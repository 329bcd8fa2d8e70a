"""Pedestrian tracks in metres from a stereo, depth or single camera."""

__version__ = '0.1.0'
