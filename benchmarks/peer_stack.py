"""What a careful engineer would assemble instead: SGBM, YOLO11n int8 on OpenVINO, ByteTrack."""

import sys
from pathlib import Path

import cv2
import numpy as np

from pedtrack_ros.core.records import Frame

WIDTH, STRIDES = 640, (8, 16, 32)
MIN_SCORE, NMS_IOU = 0.1, 0.6


class PeerStack:
    """Boxes with ids, each with the median disparity inside it. One thread."""

    def __init__(self, model: Path, size: tuple[int, int], fps: float) -> None:
        sys.modules['openvino_telemetry'] = None  # without it, OpenVINO reports to nobody
        import openvino
        import trackers

        self._scale = WIDTH / size[0]
        self._size = WIDTH, round(size[1] * self._scale / 32) * 32
        network = openvino.Core().read_model(model)
        _resize(openvino, network, *self._size)
        options = {'INFERENCE_NUM_THREADS': 1, 'INFERENCE_PRECISION_HINT': 'f32'}
        self._network = openvino.compile_model(network, 'CPU', options).create_infer_request()
        mode = cv2.STEREO_SGBM_MODE_SGBM_3WAY
        self._matcher = cv2.StereoSGBM_create(0, 64, 5, P1=200, P2=800, mode=mode)
        self._tracker = trackers.ByteTrackTracker(frame_rate=fps)

    def process(self, frame: Frame) -> list[tuple[int, float]]:
        return self.track(self.detect(frame.left), self.match(frame.left, frame.right))

    def match(self, left: np.ndarray, right: np.ndarray) -> np.ndarray:
        left = cv2.cvtColor(left, cv2.COLOR_BGR2GRAY)
        return self._matcher.compute(cv2.pyrDown(left), cv2.pyrDown(right))

    def detect(self, image: np.ndarray, bgr: bool = True) -> np.ndarray:
        blob = cv2.dnn.blobFromImage(image, 1 / 255, self._size, swapRB=bgr)
        rows = self._network.infer([blob], share_inputs=True, share_outputs=True)[0][0, :5].T
        rows = rows[rows[:, 4] > MIN_SCORE]
        rows[:, :2] -= rows[:, 2:4] / 2
        rows = rows[list(cv2.dnn.NMSBoxes(rows[:, :4], rows[:, 4], MIN_SCORE, NMS_IOU))]
        rows[:, 2:4] += rows[:, :2]
        rows[:, :4] /= self._scale
        return rows

    def track(self, rows: np.ndarray, disparity: np.ndarray) -> list[tuple[int, float]]:
        import supervision

        tracked = self._tracker.update(supervision.Detections(rows[:, :4], confidence=rows[:, 4]))
        boxes = np.maximum(tracked.xyxy // 2, 0).astype(int)
        insides = [disparity[top:bottom, left:right] for left, top, right, bottom in boxes]
        pairs = zip(tracked.tracker_id, insides, strict=True)
        return [(identity, np.median(inside) / 16) for identity, inside in pairs if inside.size]


def _resize(openvino: object, network: object, width: int, height: int) -> None:
    """The export is fixed at 640x640: give its shapes, anchors and strides the new size."""
    grids = [np.indices((height // s, width // s))[::-1].reshape(2, -1) + 0.5 for s in STRIDES]
    strides = np.concatenate([[s] * grid.shape[1] for s, grid in zip(STRIDES, grids, strict=True)])
    for node in network.get_ordered_ops():
        old = node.get_data() if node.get_type_name() == 'Constant' else np.zeros(0)
        if old.shape[-1:] == (8400,):
            new = np.hstack(grids)[None] if old.shape[1] == 2 else strides[None, None]
        elif old.dtype == np.int64 and old.ndim == 1 and old[-1] in (400, 8400):
            new = np.append(old[:-1], -1)
        elif old.dtype == np.int64 and old.ndim == 1 and old[-2:].tolist() == [20, 20]:
            new = np.append(old[:-2], [height // 32, width // 32])
        else:
            continue
        node.output(0).replace(openvino.opset13.constant(new.astype(old.dtype)).output(0))
    network.get_parameters()[0].set_partial_shape(openvino.PartialShape([1, 3, height, width]))
    network.validate_nodes_and_infer_types()
