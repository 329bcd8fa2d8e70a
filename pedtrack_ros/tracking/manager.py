"""The tracker stage: a particle filter for each person, and what passes between them."""

import logging
import math
from collections import Counter
from dataclasses import replace

import numpy as np

from pedtrack_ros.appearance.fusion import FEATURES, FusionModel
from pedtrack_ros.config import Config
from pedtrack_ros.core.boxes import areas, corners, intersections, iou
from pedtrack_ros.core.pose import invert, transform
from pedtrack_ros.core.records import Depth, EdgeDistance, Frame, Tracks
from pedtrack_ros.settings import cues_of
from pedtrack_ros.tracking.association import associate
from pedtrack_ros.tracking.blind_zone import is_near, watch
from pedtrack_ros.tracking.collision import Alarm, Corridor
from pedtrack_ros.tracking.cues import make_cues
from pedtrack_ros.tracking.ego import EgoMotion
from pedtrack_ros.tracking.existence import HitRate, birth_log_odds, infer_existence
from pedtrack_ros.tracking.memory import Memory
from pedtrack_ros.tracking.motion import ConstantVelocity, Motion, Situation, ZeroOrder, standing
from pedtrack_ros.tracking.occlusion import mark_occlusion
from pedtrack_ros.tracking.prior import LocationPrior
from pedtrack_ros.tracking.rehearsal import rehearsal
from pedtrack_ros.tracking.report import tabulate
from pedtrack_ros.tracking.sampling import Sampler
from pedtrack_ros.tracking.sightings import Sighting, sightings_of
from pedtrack_ros.tracking.silhouettes import Silhouettes
from pedtrack_ros.tracking.stature import Stature
from pedtrack_ros.tracking.target import Target
from pedtrack_ros.tracking.update import draw, ground_row, range_rows
from pedtrack_ros.tracking.view import HEIGHT, NEAREST_M, POSITION, RANGE, VELOCITY, View

_log = logging.getLogger(__name__)

PART_SHARE, PART_LOG_ODDS = 0.7, -1.5  # a detection this far inside a matched one is often a part
DUPLICATE_IOU, DUPLICATE_M, DUPLICATE_SPEED = 0.75, 0.6, 0.7  # two targets on one person
PART_M = 0.8
LOWEST_CAMERA_M = 0.1
REARWARD = -0.5  # cosine of the view's angle from ahead, beyond which the corridor lies behind
MIN_DT_S = 1e-4  # a stamp this close to the last is a repeat


class TrackerManager:
    """Call `step` for each frame, in order."""

    def __init__(self, config: Config) -> None:
        self.config = config
        self.counts: Counter[str] = Counter()
        self.silhouettes = Silhouettes(config.tracker)
        self.cues = make_cues(config, self.silhouettes)
        self.needs_edges, self._uses_depth = (
            name in cues_of(config) for name in ('shape', 'depth')
        )
        self.outlines = True  # without, silhouettes are rough and cost nothing
        self.thorough = False  # spare no cue on any target, as for training
        self.fusion = FusionModel.load(config.tracker.fusion_model)
        self.motion = _motion_model(config)
        self._sampler = Sampler(config.tracker.sampler, config.seed)
        self._last_id = 0
        self._warned_of_roll = False
        self.reset()

    def reset(self) -> None:
        """Forget everyone. Ids are not reused."""
        self.targets: list[Target] = []
        self._memory = Memory()
        self._ego = EgoMotion(self.config)
        self._alarm = Alarm()
        self._stature: Stature | None = None
        self._hit_rate = HitRate(float(self.fusion.detected))
        self._last: tuple[Frame, Tracks] | None = None
        self._detector_s = -math.inf

    def warm_up(self) -> None:
        """Load every kernel, by tracking a made-up person in a manager of its own."""
        tracker = replace(self.config.tracker, motion='constant_velocity')
        other = TrackerManager(replace(self.config, tracker=tracker))
        other.thorough = True
        for inputs in rehearsal():
            other.step(*inputs)

    def step(
        self,
        frame: Frame,
        depth: Depth | None = None,
        edges: EdgeDistance | None = None,
        detections: np.ndarray | None = None,
        first_from_camera: np.ndarray | None = None,
    ) -> Tracks:
        """Return the people in a frame. `detections` is None if the detector did not look."""
        dt = self._elapsed(frame)
        if self._last is not None and dt < MIN_DT_S:
            return self._repeat(frame, self._last[1])
        now = self._predict(frame, dt, depth, edges, first_from_camera)
        found = self._associate(detections, now)
        self._resample_and_weigh(now)
        self._start(found, now)
        self._measure_heights(now)
        self._infer_existence(detections is not None, now)
        self._memory.recall(self.targets, self.cues, now)
        self._retire(now)
        self._last = frame, self._report(frame, now)
        return self._last[1]

    def inspect(self, targets: list[Target], now: Situation) -> np.ndarray:
        """Return the cues' features (N, F) at each estimate; NaN where a cue has nothing to say."""
        features = np.full((len(targets), len(FEATURES)), np.nan)
        for cue in self.cues:
            cue.inspect(targets, features, now)
        return features

    def _elapsed(self, frame: Frame) -> float:
        if self._last is None:
            return 0.0
        dt = (frame.stamp_ns - self._last[0].stamp_ns) / 1e9
        if -MIN_DT_S < dt <= self.config.tracker.max_gap:
            return dt
        self.counts['stamp_jumps'] += 1
        if self.counts['stamp_jumps'] == 1:  # the rest are counted
            _log.warning('stamps jumped by %.3f s; tracks start afresh (see tracker.max_gap)', dt)
        self.reset()
        return 0.0

    def _repeat(self, frame: Frame, last: Tracks) -> Tracks:
        self.counts['repeated_stamps'] += 1
        table = last.table.copy()
        table['frame'] = frame.index
        return replace(last, table=table)

    def _predict(
        self,
        frame: Frame,
        dt: float,
        depth: Depth | None,
        edges: EdgeDistance | None,
        first_from_camera: np.ndarray | None,
    ) -> Situation:
        ego = self._ego
        ego.config, before = self.config, ego.fixed_from_camera[:3, 3]
        new_from_old = ego.update(frame, dt, depth, first_from_camera, self._boxes())
        view = View(frame.camera, ego.fixed_from_camera)
        if not (view.upright or self._warned_of_roll):
            self._warned_of_roll = True
            _log.warning(
                'by its pose the camera is sideways or upside down, so positions may be turned: '
                'give an upright image, its mounting, and odometry whose z is up'
            )
        images = (
            frame.left,
            depth if self._uses_depth else None,
            edges if self.needs_edges else None,
        )
        if new_from_old is not None:
            before = transform(new_from_old, before)
            for target in self.targets + self._memory.lost:
                target.shift(new_from_old)
        velocity = (view.origin - before) / dt if dt else 0.0
        motion = dt, view, ego.unknown, ego.fixed
        now = Situation(frame.stamp_ns / 1e9, *motion, *images, velocity, self.thorough)
        self._corridor = self._corridor_ahead()
        if self._stature is None:
            mounted = ego.base_from_camera[2, 3] > LOWEST_CAMERA_M
            self._stature = Stature(self.config.tracker.body_height, ego.base_from_camera, mounted)
        for target in self.targets:
            moves = (
                standing(dt) if target.waiting else self.motion.transition(target.filter.mean, now)
            )
            target.predict(moves, view)
        self._memory.advance(now, self.config.tracker.memory, self.config.tracker.max_tracks)
        mark_occlusion(self.targets, frame.camera)
        for cue in self.cues:
            cue.follow(self.targets, now)
        return now

    def _associate(self, detections: np.ndarray | None, now: Situation) -> list[Sighting]:
        """Give targets their detections. Return all that can matter: a weak one must touch one."""
        if detections is None:
            return []
        touching = intersections(corners(detections), self._boxes()).any(axis=1)
        useful = detections[touching | (detections['score'] >= self.config.tracker.strong_score)]
        found = sightings_of(useful, now.view, self.fusion, self.config.tracker)
        associate(self.targets, found, sum(c.compare(self.targets, found, now) for c in self.cues))
        return found

    def _resample_and_weigh(self, now: Situation) -> None:
        measured = [cue.measure(self.targets, now) for cue in self.cues]
        own_dimensions = sum(cue.dimensions for cue in self.cues)
        for target in self.targets:
            rows = [each[target] for each in measured if target in each]
            if target.seen and not target.ranged and target.seen.cut[1] > target.seen.cut[3]:
                feet = transform(now.view.camera_from_fixed, target.filter.mean[POSITION])
                ground = self._stature.ground(feet, self._ego.base_from_camera[2, :3])
                rows = [range_rows(target, None, now), ground_row(target, *ground, now.view)]
            draw(target, rows, self._sampler, own_dimensions, self.config.tracker, now)
        for cue in self.cues:
            cue.weigh(self.targets, now)
        for target in self.targets:
            target.look(now.view)
            if target.seen:
                target.sighted(target.seen, now.stamp_s)

    def _measure_heights(self, now: Situation) -> None:
        """Without a measured range, each person is as far away as their height implies."""
        heights = self._stature.update(self.targets, self._ego.base_from_camera[2, :3], now)
        for target, (height_m, target.range_bias) in heights.items():
            moving = now.camera_velocity if target.detections > 1 else 0.0
            target.rescale(now.view, height_m / target.filter.mean[HEIGHT], moving)

    def _infer_existence(self, detector_ran: bool, now: Situation) -> None:
        mark_occlusion(self.targets, now.view.camera)
        detector_dt = now.stamp_s - self._detector_s if detector_ran else None
        features = self.inspect(self.targets, now)
        self.inspected = now, dict(zip(self.targets, features, strict=True))
        for target, row in zip(self.targets, features, strict=True):
            if target.born_s < now.stamp_s:
                watch(target, row, self._corridor, self.config.warning.blind_hold, now)
                infer_existence(target, row, self.fusion, now, detector_dt, self._hit_rate)
        if detector_ran:
            self._detector_s = now.stamp_s

    def _boxes(self) -> np.ndarray:
        return np.array([target.box for target in self.targets]).reshape(-1, 4)

    def _start(self, found: list[Sighting], now: Situation) -> None:
        """Start a hidden target on each strong detection that nobody took."""
        config, taken = self.config.tracker, [t.seen for t in self.targets if t.seen]
        for seen in sorted(found, key=lambda seen: -seen.score):
            if seen in taken or not seen.strong or self._part_of_someone_near(seen, now):
                continue
            others = np.array([other.box for other in taken]).reshape(-1, 4)
            part = (intersections(seen.box[None], others) > PART_SHARE * areas(seen.box)).any()
            target = Target(seen, now.view, config.body_height, now.stamp_s)
            velocity, covariance, log_odds = self.motion.birth(target.filter.mean, now)
            target.start_moving(velocity, covariance)
            log_odds += birth_log_odds(seen) + PART_LOG_ODDS * part
            target.filter.absent = min(1 / (1 + math.exp(log_odds)), (config.hide + config.end) / 2)
            self.targets.append(target)
            taken.append(seen)

    def _part_of_someone_near(self, seen: Sighting, now: Situation) -> bool:
        """A detector that sees only a part of a body often finds an arm or a leg as well."""
        for target in self.targets:
            if is_near(target, now) and (target.seen or target.held):
                inside = intersections(seen.box[None], target.box[None]) > PART_SHARE * areas(
                    seen.box
                )
                if inside and not (
                    seen.ranged and abs(seen.pose[RANGE] - target.pose[RANGE]) > PART_M
                ):
                    return True
        return False

    def _retire(self, now: Situation) -> None:
        """Show, hide and end targets, merge duplicates, and keep within the limit."""
        config = self.config.tracker
        kept = []
        for target in self._without_duplicates(now):
            absent = target.filter.absent
            target.shown = absent <= config.hide if target.shown else absent < config.show
            if target.held or (absent <= config.end and target.pose[RANGE] > NEAREST_M):
                kept.append(target)
            else:
                self._memory.add(target)
        if len(kept) > config.max_tracks:
            self.counts['tracks_over_limit'] += len(kept) - config.max_tracks
            kept = sorted(kept, key=lambda t: (not t.shown, t.pose[RANGE]))[: config.max_tracks]
        self.targets = kept
        for target in kept:
            if target.shown and not target.id:
                target.id = self._last_id = self._last_id + 1

    def _without_duplicates(self, now: Situation) -> list[Target]:
        """Of two targets in one place, at most one of which was just detected, keep the surer."""
        targets, boxes = self.targets, self._boxes()
        doubles, (first, second) = set(), (iou(boxes, boxes) > DUPLICATE_IOU).nonzero()
        for i, j in zip(first[first < second], second[first < second], strict=True):
            a, b = targets[i], targets[j]
            apart = a.filter.mean - b.filter.mean
            if (
                min(a.seen_s, b.seen_s) < now.stamp_s
                and np.linalg.norm(apart[VELOCITY]) < DUPLICATE_SPEED
                and np.linalg.norm(apart[POSITION]) < DUPLICATE_M
            ):
                weaker, surer = sorted((a, b), key=lambda target: target.existence)
                if weaker.id and weaker.detections > surer.detections and not surer.id:
                    surer.id, weaker.id = weaker.id, 0
                doubles.add(weaker)
        return [target for target in targets if target not in doubles]

    def _corridor_ahead(self) -> Corridor:
        ego = self._ego
        fixed_from_base = ego.fixed_from_camera @ invert(ego.base_from_camera)
        way = -1 if ego.base_from_camera[0, 2] < REARWARD else 1
        facing = fixed_from_base * (way, way, 1, 1)
        return Corridor.ahead_of(facing, way * ego.speed, ego.turn_rate, self.config.warning)

    def _report(self, frame: Frame, now: Situation) -> Tracks:
        ego, config = self._ego, self.config
        shown = sorted((t for t in self.targets if t.shown), key=lambda target: target.id)
        corridor, kind = self._corridor, config.tracker.contour if self.outlines else 'likeliest'
        fits = [self.silhouettes.fits.get(target) for target in shown]
        contours = [self.silhouettes.contour(t, kind, now) for t in shown]
        poses = [fit.cluster if fit else 0 for fit in fits]
        table, paths = tabulate(shown, poses, frame, now, corridor, ego.source)
        risk = float(table['collision_probability'].max(initial=0))
        return Tracks(
            table,
            np.reshape(contours, (-1, self.silhouettes.model.points, 2)),
            paths,
            self._alarm.update(risk, now.dt, config.warning),
            ego.source,
            ego.fixed_from_camera,
            ego.base_from_camera,
            corridor.outline(),
        )


def _motion_model(config: Config) -> Motion:
    if config.tracker.motion == 'location_prior':
        return LocationPrior.load(config.tracker.prior)
    return ZeroOrder() if config.tracker.motion == 'zero_order' else ConstantVelocity()
