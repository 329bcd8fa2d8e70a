"""Oriented edges and their distance transforms, for chamfer matching."""

from pedtrack_ros.features.stage import EdgeFeatures

__all__ = ['EdgeFeatures']
