"""Shape and texture models of people, used by both the detector and the tracker."""

from pedtrack_ros.appearance.chamfer import chamfer_distances
from pedtrack_ros.appearance.refine import ShapeFit, fit_shape
from pedtrack_ros.appearance.shape import ShapeModel
from pedtrack_ros.appearance.texture import TextureModel

__all__ = ['ShapeFit', 'ShapeModel', 'TextureModel', 'chamfer_distances', 'fit_shape']
