"""Each person's outline: fitted for the shape cue, read by the others, and drawn for the user."""

from collections.abc import Sequence
from weakref import WeakKeyDictionary

import numpy as np

from pedtrack_ros.appearance.refine import ShapeFit, fit_shape
from pedtrack_ros.appearance.segmenter import Segmenter
from pedtrack_ros.appearance.shape import ShapeModel, box_placement
from pedtrack_ros.config import TrackerConfig
from pedtrack_ros.tracking.motion import Situation
from pedtrack_ros.tracking.target import Target


class Silhouettes:
    """Holds the shape model, and its latest fit to each target."""

    def __init__(self, config: TrackerConfig) -> None:
        self.model = ShapeModel.load(config.shape_model)
        self.fits: WeakKeyDictionary[Target, ShapeFit] = WeakKeyDictionary()
        self._segmenter = Segmenter.load(config.segmenter_model)

    def fit(self, targets: Sequence[Target], now: Situation) -> list[float]:
        """Fit the model to whoever is in view; return the chamfer distances, or NaN."""
        model, pose_change = self.model, self.model.transition(now.dt)
        for target in targets:
            if now.edges is not None and not target.hidden:
                last = self.fits.get(target)
                poses = model.prior if last is None else last.pose_probabilities
                placement = now.view.placements(target.filter.mean.reshape(-1, 1))[0]
                self.fits[target] = fit_shape(
                    model, now.edges, placement, poses @ pose_change, target.occluders,
                    last, target.aspect * target.height_px, now.image, now.depth,
                )  # fmt: skip
        return [fit.distance if (fit := self.fresh(t, now)) else np.nan for t in targets]

    def fresh(self, target: Target, now: Situation) -> ShapeFit | None:
        """Return the fit to this frame, if there is one."""
        return None if now.edges is None or target.hidden else self.fits.get(target)

    def pose(self, target: Target) -> int:
        """Return the target's pose cluster; the commonest one before any fit."""
        return fit.cluster if (fit := self.fits.get(target)) else int(self.model.prior.argmax())

    def at(self, target: Target, pose: np.ndarray) -> np.ndarray | None:
        """Return the last fitted outline (P, 2), moved to an image pose."""
        fit, (u, top, bottom, _) = self.fits.get(target), pose.tolist()
        placement = u, bottom, bottom - top, 0.0
        return None if fit is None else self.model.contour(fit.cluster, fit.coefficients, placement)

    def contour(self, target: Target, kind: str, now: Situation) -> np.ndarray:
        """Return the outline (P, 2) in pixels. With no fit to this frame, the pose's mean."""
        fit = self.fresh(target, now)
        if fit is None:
            return self.model.contour(self.pose(target), np.zeros(1), box_placement(target.box))
        if kind == 'segmented' and now.image is not None:
            found = self._segmenter.outline(fit.regions, self.model.points)
            return fit.contour if found is None else found
        return fit.mean_contour if kind == 'mean' else fit.contour
