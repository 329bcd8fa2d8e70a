"""Time the oriented distance transform beside eight calls of OpenCV's, on one thread.

python benchmarks/edges.py IMAGE
"""

import argparse
import time
from collections.abc import Callable

import cv2
import numpy as np

from pedtrack_ros.config import Config
from pedtrack_ros.core.records import ORIENTATIONS
from pedtrack_ros.features import EdgeFeatures
from pedtrack_ros.features.distance import oriented_distance
from pedtrack_ros.features.edges import oriented_edges
from pedtrack_ros.features.shrink import shrink


def cpu_ms(function: Callable[[], object], repeats: int = 30) -> float:
    """Return the median CPU time of a call."""
    times = []
    for _ in range(repeats):
        start = time.process_time()
        function()
        times.append(time.process_time() - start)
    return 1e3 * float(np.median(times))


def compare(bits: np.ndarray) -> None:
    """Print both times. OpenCV gets its quickest Euclidean mask, and its inputs ready made."""
    maps = [1 - (bits >> k & 1) for k in range(ORIENTATIONS)]
    ours = cpu_ms(lambda: oriented_distance(bits))
    theirs = cpu_ms(lambda: [cv2.distanceTransform(m, cv2.DIST_L2, 3) for m in maps])
    size = f'{bits.shape[1]}x{bits.shape[0]}'
    print(f'{size}: ours {ours:.2f} ms, OpenCV {theirs:.2f} ms, {theirs / ours:.1f} times faster')


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument('image')
    image = cv2.imread(parser.parse_args().image)
    if image is None:
        parser.error('cannot read that image')
    cv2.setNumThreads(1)
    stage = EdgeFeatures(Config())
    for step in sorted({1, stage.process(image).step}):
        compare(oriented_edges(shrink(image, step), stage.config.features.threshold))
    print(f'whole stage: {cpu_ms(lambda: stage.process(image).distance):.2f} ms')


if __name__ == '__main__':
    main()
