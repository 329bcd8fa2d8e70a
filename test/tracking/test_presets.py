from dataclasses import replace

from pedtrack_ros.core.boxes import corners, iou
from pedtrack_ros.core.tables import detections_from_boxes
from pedtrack_ros.pipeline import Pipeline
from pedtrack_ros.recordings.parameter_files import read_parameter_file
from pedtrack_ros.settings import configure
from pedtrack_ros.simulation.scene import simulate


def test_the_condensation_preset_follows_a_walker_from_one_detection():
    pipeline, scene = Pipeline(configure(read_parameter_file('condensation'))), simulate('pole', 1)
    first = corners(scene.truth(12).people)
    found = detections_from_boxes(first[:, [0, 1, 2, 3, 0]])
    found['score'] = 0.95
    for index in range(12, 26):
        tracks = pipeline.process(replace(scene.frame(index, stereo=False), detections=found))
        assert (pipeline.detections is None) == (index > 12)
    last = corners(scene.truth(25).people)
    assert iou(first, last)[0, 0] < 0.3 and tracks.table['id'].tolist() == [1]
    assert iou(corners(tracks.table), last)[0, 0] > 0.4


def test_the_munder_preset_finds_people_with_the_cascade():
    pipeline, scene = Pipeline(configure(read_parameter_file('munder'))), simulate('crowd', 1)
    tracks = [pipeline.process(scene.frame(index)) for index in range(4)][-1]
    assert pipeline.detector.needs_edges
    overlaps = iou(corners(tracks.table), corners(scene.truth(3).people))
    assert (overlaps.max(axis=0, initial=0) > 0.4).sum() >= 2
