"""Judge a detector on labelled images, and turn its scores into probabilities."""

from collections.abc import Sequence

import numpy as np
from scipy.optimize import minimize
from scipy.special import logit

from pedtrack_ros.core.boxes import areas, intersections, iou
from pedtrack_ros.detection.network import NetworkDetector
from pedtrack_ros.training.detector.samples import Sample

MATCH_IOU = 0.5
SEARCHED_IMAGES = 150


def judge(
    detector: NetworkDetector, samples: Sequence[Sample]
) -> tuple[np.ndarray, np.ndarray, int]:
    """Return each detection's score, whether it is correct, and the number of people."""
    rows = [row for sample in samples for row in match(detector.boxes(sample.image), sample)]
    scores, correct = np.array(rows, float).reshape(-1, 2).T
    return scores, correct > 0, sum(len(sample.people) for sample in samples)


def match(found: np.ndarray, sample: Sample) -> list[tuple[float, bool]]:
    """Mark detections (N, 5), best first, as right or wrong. Those in ignored regions drop out."""
    overlaps = iou(found, sample.people)
    excused = (intersections(found, sample.ignored) > areas(found)[:, None] / 2).any(1)
    rows = []
    for score, overlap, ignored in zip(found[:, 4], overlaps, excused, strict=True):
        hit = bool(overlap.max(initial=0) >= MATCH_IOU)
        if hit:
            overlaps[:, overlap.argmax()] = 0
        if hit or not ignored:
            rows.append((float(score), hit))
    return rows


def false_alarms(
    detector: NetworkDetector, samples: Sequence[Sample]
) -> list[tuple[Sample, np.ndarray]]:
    """Search some of the images at full size for boxes that touch no label."""
    alarms = []
    for sample in samples[:: len(samples) // SEARCHED_IMAGES + 1]:
        found = detector.boxes(sample.image, 1.0)[:, :4]
        alone = ~intersections(found, np.vstack([sample.people, sample.ignored])).any(1)
        alarms += [(sample, box) for box in found[alone]]
    return alarms


def average_precision(scores: np.ndarray, correct: np.ndarray, people: int) -> float:
    """Return the area under the envelope of precision over recall."""
    correct = correct[np.argsort(-scores, kind='stable')]
    precision = np.cumsum(correct) / np.arange(1, len(correct) + 1)
    return float(np.maximum.accumulate(precision[::-1])[::-1][correct].sum() / people)


def fit_probabilities(scores: np.ndarray, correct: np.ndarray) -> tuple[float, float]:
    """Return the slope and offset that make logits those of being correct (Platt scaling)."""
    logits, signs = logit(scores.clip(1e-6, 1 - 1e-6)), np.where(correct, -1, 1)

    def cost(line: np.ndarray) -> float:
        return float(np.logaddexp(0, signs * (line[0] * logits + line[1])).sum())

    slope, offset = minimize(cost, (1, 0), bounds=((0.2, 8), (-8, 8))).x
    return float(slope), float(offset)
