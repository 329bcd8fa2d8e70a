import cv2
import numpy as np
import pytest

from pedtrack_ros.core.boxes import corners
from pedtrack_ros.core.errors import InputError
from pedtrack_ros.core.pose import invert, transform
from pedtrack_ros.simulation import scenarios
from pedtrack_ros.simulation.scene import simulate
from pedtrack_ros.simulation.street import LEFT_KERB_M, RIGHT_KERB_M
from pedtrack_ros.simulation.training_data import silhouette_tracks

SMALL = (320, 180)


@pytest.fixture(scope='module')
def scene():
    return simulate('street', seed=3)


@pytest.fixture(scope='module')
def instant(scene):
    return scene.frame(45), scene.truth(45)


def people_of(scene):
    return np.concatenate([scene.truth(index).people for index in range(len(scene))])


def fixed_points(frame, truth):
    camera = frame.camera
    v, u = np.indices(truth.depth_m.shape)
    rays = np.stack([(u - camera.cx) / camera.fx, (v - camera.cy) / camera.fy, 1 + 0 * u], -1)
    return transform(frame.fixed_from_camera, rays * truth.depth_m[..., None])


def test_opencv_stereo_finds_the_true_disparity(instant):
    frame, truth = instant
    matcher = cv2.StereoSGBM.create(0, 64, 5, P1=600, P2=2400)
    measured = matcher.compute(frame.left, frame.right) / 16
    solid = (truth.depth_m > 0) & (np.arange(frame.camera.width) >= 64)
    error = measured[solid] - frame.camera.fx * frame.camera.baseline_m / truth.depth_m[solid]
    assert (np.abs(error) < 1).mean() > 0.85
    assert abs(np.median(error[truth.instances[solid] > 0])) < 0.15


def test_optical_flow_agrees_with_the_poses_and_the_depth(scene, instant):
    (frame, truth), after = instant, scene.frame(47, stereo=False)
    first, second = (cv2.cvtColor(f.left, cv2.COLOR_BGR2GRAY) for f in (frame, after))
    still = ((truth.depth_m > 0) & (truth.instances == 0)).astype(np.uint8)
    start = cv2.goodFeaturesToTrack(first, 300, 0.01, 8, mask=still).reshape(-1, 2)
    tracked = cv2.calcOpticalFlowPyrLK(first, second, start, None, winSize=(9, 9))[0]
    points = fixed_points(frame, truth)[start[:, 1].astype(int), start[:, 0].astype(int)]
    expected = frame.camera.project(transform(invert(after.fixed_from_camera), points))
    assert np.median(np.linalg.norm(expected - start, axis=1)) > 1
    assert np.median(np.linalg.norm(expected - tracked, axis=1)) < 0.2


def test_the_road_is_at_height_zero(instant):
    assert np.abs(fixed_points(*instant)[-30:, 200:440, 2]).max() < 0.003


def test_the_table_describes_the_pixels_of_each_person(instant):
    frame, truth = instant
    points = fixed_points(frame, truth)
    clear = truth.people[(truth.people['visibility'] > 0.98) & (truth.people['height'] > 50)]
    assert len(clear) >= 2
    for person, box in zip(clear, corners(clear), strict=True):
        mask = truth.instances == person['id']
        v, u = np.nonzero(mask)
        np.testing.assert_allclose((u.min(), v.min(), u.max(), v.max()), box, atol=2.5)
        assert np.median(truth.depth_m[mask]) == pytest.approx(person['range'], abs=0.25)
        np.testing.assert_allclose(points[mask].mean(0)[:2], (person['x'], person['y']), atol=0.2)
        assert points[mask][:, 2].min() == pytest.approx(0, abs=0.04)
        assert points[mask][:, 2].max() == pytest.approx(person['body_height'], abs=0.1)


def test_velocity_is_the_change_of_position(scene):
    before, now, after = ({p['id']: p for p in scene.truth(i).people} for i in (29, 30, 31))
    shared = before.keys() & now.keys() & after.keys()
    assert len(shared) >= 4
    for key in shared:
        for axis in 'xy':
            slope = (after[key][axis] - before[key][axis]) / 0.2
            assert now[key][f'v{axis}'] == pytest.approx(slope, abs=0.03)


def test_the_seed_decides_the_pictures():
    first, again, other = (simulate(seed=s, size=SMALL).frame(3).right for s in (5, 5, 6))
    assert np.array_equal(first, again)
    assert np.abs(first.astype(int) - other).mean() > 5


def test_in_the_street_people_cross_stand_and_hide():
    people = people_of(simulate('street', 0, SMALL, fps=2, frames=16))
    assert len(set(people['id'][np.abs(people['y']) < 1])) >= 2
    assert (np.hypot(people['vx'], people['vy']) < 0.01).any()
    assert ((people['visibility'] < 0.6) & (np.abs(people['left'] - 160) < 100)).any()


@pytest.mark.parametrize('size', [SMALL, (414, 125)])
def test_the_crowd_keeps_ten_people_wholly_in_the_picture(size):
    people = people_of(simulate('crowd', 1, size, fps=0.25, frames=8))
    assert len(people) == 80
    assert (corners(people)[:, :2] > 0).all() and (corners(people)[:, 2:] < size).all()


def test_the_stepper_leaves_the_pavement_and_meets_the_lane_on_time():
    people = people_of(simulate('step_out', 2, SMALL, fps=1, frames=6))
    stepper = people[people['id'] == 1]
    assert len(stepper) == 6 and (stepper['y'][:3] < RIGHT_KERB_M).all()
    at_lane = stepper[int(scenarios.STEP_OUT_S)]
    assert at_lane['y'] == pytest.approx(-scenarios.LANE_HALF_WIDTH_M, abs=0.05)
    assert at_lane['range'] == pytest.approx(6.5, abs=0.2)


def test_on_the_pavement_nobody_enters_the_road():
    people = people_of(simulate('pavement', 0, SMALL, fps=0.5, frames=10))
    assert len(set(people['id'])) >= 8
    assert ((people['y'] < RIGHT_KERB_M) | (people['y'] > LEFT_KERB_M)).all()


def test_the_pole_hides_the_walker_for_a_moment():
    visibility = people_of(simulate('pole', 0, SMALL, fps=1, frames=8))['visibility']
    assert visibility[int(scenarios.POLE_S)] < 0.3
    assert (np.delete(visibility, int(scenarios.POLE_S)) > 0.95).all()


def test_the_fixed_camera_stays_still_while_people_keep_coming():
    scene = simulate('fixed', 0, SMALL, fps=0.025, frames=2)
    assert np.array_equal(*(scene.frame(i, stereo=False).fixed_from_camera for i in (0, 1)))
    early, late = (set(scene.truth(i).people['id']) for i in (0, 1))
    assert len(early) >= 3 and len(late) >= 3 and not early & late


def test_silhouettes_are_whole_and_of_human_proportions():
    tracks = list(silhouette_tracks(8, frames=12, height_px=100))
    for mask in (mask for track in tracks for mask in track):
        assert not (mask[[0, -1]].any() or mask[:, [0, -1]].any())
        assert 90 < len(mask) < 118
        assert 0.09 < mask.sum() / 100**2 < 0.26
    assert max(np.ptp([mask.shape[1] for mask in track]) for track in tracks) > 20  # they stride


@pytest.mark.parametrize(
    ('request_', 'words'),
    [
        ({'scenario': 'beach'}, 'choose from street'),
        ({'seed': -1}, 'seed'),
        ({'size': (0, 360)}, '0x360'),
        ({'size': (9000, 360)}, '9000x360'),
        ({'fps': 0}, 'frame rate'),
        ({'fps': float('nan')}, 'frame rate'),
        ({'frames': 0}, 'at least 1'),
        ({'frames': 10**7}, 'over an hour'),
    ],
)
def test_an_impossible_request_is_refused_with_its_cause(request_, words):
    with pytest.raises(InputError, match=words):
        simulate(**request_)
