"""Batches of augmented crops, most of them framed around an upright person."""

from collections import deque
from dataclasses import dataclass
from itertools import zip_longest

import cv2
import numpy as np

from pedtrack_ros.core.boxes import areas, intersections
from pedtrack_ros.training.detector.effects import blend, cast_shadow, in_shade, recolour
from pedtrack_ros.training.detector.near import near_view, near_weights, visible_part
from pedtrack_ros.training.detector.samples import UPRIGHT_ASPECT, Sample, Source

GREY = (114, 114, 114)
MIN_HEIGHT_PX = 14
# A person of whom the crop shows less than this is neither a target nor background.
MIN_SHARE_IN_CROP = 0.3
MAX_ENLARGEMENT = 1.8
BACKGROUND_SHARE = 0.12
PASTE_SHARE = 0.3
OCCLUDE_SHARE = 0.25
MISTAKES_KEPT = 1500
SHADOW_SHARE = 0.2
SHADE_SHARE = 0.35  # without people in the shade, all that is dark is taken for a shadow
HARD_SHARE = 0.2
NEAR_BACKGROUND_SHARE = 0.1


@dataclass(frozen=True)
class Framing:
    """A crop size, and the heights in pixels that its central person may have."""

    height: int
    width: int
    count: int
    person_px: tuple[float, float]
    near_share: float = 0.0  # of crops that show a part of someone very near instead


# Small crops are cheap; without the large ones, near people are detected in parts. Those are
# as high as the network's input for 640x480 and 640x360.
FRAMINGS = (
    Framing(128, 160, 24, (18, 100)),
    Framing(160, 160, 20, (28, 150)),
    Framing(192, 192, 13, (45, 190)),
    Framing(288, 224, 9, (110, 340), 0.5),
    Framing(256, 192, 14, (110, 300), 0.9),
    Framing(256, 288, 10, (110, 300), 0.9),
)


class CropSampler:
    """Draws crops from several sources, each by its share."""

    def __init__(self, sources: list[Source], rng: np.random.Generator) -> None:
        self._rng = rng
        self._samples = [sample for source in sources for sample in source.training]
        weights = [np.array([_image_weight(s) for s in source.training]) for source in sources]
        odds = np.concatenate(
            [w / w.sum() * s.share for w, s in zip(weights, sources, strict=True)]
        )
        self._cumulative = np.cumsum(odds / odds.sum())
        near = [
            source.share / len(source.training) * near_weights(sample).sum() ** 0.5
            for source in sources
            for sample in source.training
        ]
        self._near_cumulative = np.cumsum(near)
        self._cut_people = [cut for source in sources for cut in source.cut_people]
        self._cut_things = [cut for source in sources for cut in source.cut_things]
        self.hard_negatives: list[tuple[Sample, np.ndarray]] = []  # boxes to frame crops on
        self._mistakes: deque[np.ndarray] = deque(maxlen=MISTAKES_KEPT)

    def remember(self, crop: Sample, box: np.ndarray) -> None:
        """Keep what the network took for a person, to be pasted into later crops."""
        margin = np.array([-1, -1, 1, 1]) * 0.15 * (box[3] - box[1])
        left, top, right, bottom = region = (box + margin).clip(0).astype(int)
        labelled = np.vstack([crop.people, crop.ignored])
        patch = crop.image[top:bottom, left:right]
        if min(patch.shape[:2]) < 12 or intersections(labelled, region[None]).any():
            return
        alpha = np.pad(np.full(np.subtract(patch.shape[:2], 4), 255, np.uint8), 2)
        self._mistakes.append(np.dstack([patch, cv2.blur(alpha, (5, 5))]))

    def batch(self, framing: Framing) -> list[Sample]:
        """Draw `framing.count` crops."""
        return [self._draw(framing) for _ in range(framing.count)]

    def _draw(self, framing: Framing) -> Sample:
        rng = self._rng
        near = rng.random() < framing.near_share and self._near_cumulative[-1] > 0
        crop = self._frame_near(framing) if near else self._frame_whole(framing)
        if self._cut_people and rng.random() < SHADOW_SHARE:
            self._shade(crop, framing)
        if self._cut_things and rng.random() < PASTE_SHARE:
            cut = self._cut_things[rng.integers(len(self._cut_things))]
            shape = np.array([rng.uniform(0.25, 0.6), 1])
            self._paste_decoy(crop, cut, shape * self._person_height(framing))
        if rng.random() < len(self._mistakes) / 100:
            cut = self._mistakes[rng.integers(len(self._mistakes))]
            self._paste_decoy(crop, cut, rng.uniform(0.8, 1.25, 2) * cut.shape[1::-1])
        if self._cut_people and not near and rng.random() < PASTE_SHARE:
            for _ in range(rng.integers(1, 4)):
                crop = self._paste_person(crop, framing)
        if len(crop.people) and not near and rng.random() < OCCLUDE_SHARE:
            self._occlude(crop)
        size = np.array([framing.width, framing.height] * 2, np.float32)
        inside = crop.people.clip(0, size)
        good = areas(inside) > MIN_SHARE_IN_CROP * areas(crop.people)
        good &= inside[:, 3] - inside[:, 1] >= MIN_HEIGHT_PX
        ignored = np.concatenate([crop.ignored.clip(0, size), inside[~good]])
        image = in_shade(crop.image, rng) if rng.random() < SHADE_SHARE else crop.image
        return Sample(recolour(image, rng), inside[good], ignored[areas(ignored) > 0])

    def _any_sample(self) -> Sample:
        return self._samples[int(np.searchsorted(self._cumulative[:-1], self._rng.random()))]

    def _person_height(self, framing: Framing) -> float:
        return float(np.exp(self._rng.uniform(*np.log(framing.person_px))))

    def _frame_near(self, framing: Framing) -> Sample:
        rng, size = self._rng, np.array([framing.width, framing.height])
        if rng.random() < NEAR_BACKGROUND_SHARE:  # or else blur alone would mean a person
            sample = self._any_sample()
            scale, centre = rng.uniform(1, 4), rng.random(2) * sample.image.shape[1::-1]
        else:
            drawn = (1 - rng.random()) * self._near_cumulative[-1]
            sample = self._samples[int(np.searchsorted(self._near_cumulative, drawn))]
            scale, centre = near_view(sample, size, rng)
        return self._warp(
            sample, size, max(scale, (size / sample.image.shape[1::-1]).max()), centre
        )

    def _frame_whole(self, framing: Framing) -> Sample:
        rng, size = self._rng, np.array([framing.width, framing.height])
        if self.hard_negatives and rng.random() < HARD_SHARE:
            sample, box = self.hard_negatives[rng.integers(len(self.hard_negatives))]
            scale = min(rng.uniform(0.7, 1.4), framing.height / (box[3] - box[1]))
            centre = (box[:2] + box[2:]) / 2 + rng.uniform(-0.3, 0.3, 2) * size / scale
            return self._warp(sample, size, scale, centre)
        sample = self._any_sample()
        extent = np.array(sample.image.shape[1::-1])
        covering = float((size / extent).max())
        if len(sample.people) and rng.random() > BACKGROUND_SHARE:
            wanted = self._person_height(framing)
            heights = sample.people[:, 3] - sample.people[:, 1]
            odds = _person_weights(sample.people) * np.minimum(heights / wanted, 1) ** 2
            box = sample.people[rng.choice(len(odds), p=odds / odds.sum())]
            scale = max(min(wanted / (box[3] - box[1]), MAX_ENLARGEMENT), 0.8 * covering)
            slack = np.abs(size - (box[2:] - box[:2]) * scale) / 2 + 4
            centre = (box[:2] + box[2:]) / 2 + rng.uniform(-1, 1, 2) * slack / scale
        else:
            scale = max(rng.uniform(0.5, 1.4), covering)
            centre = rng.random(2) * extent
        return self._warp(sample, size, scale, centre)

    def _warp(self, sample: Sample, size: np.ndarray, scale: float, centre: np.ndarray) -> Sample:
        """Scale, shift and mirror a sample into the crop. Only near people's boxes are clipped."""
        rng, image = self._rng, sample.image
        extent = np.array(image.shape[1::-1])
        scales = scale * np.array([np.exp(rng.uniform(-0.15, 0.12)), 1])
        spare = size - extent * scales
        shift = np.clip(size / 2 - centre * scales, np.minimum(spare, 0), np.maximum(spare, 0))
        if rng.random() < 0.5:
            scales[0], shift[0] = -scales[0], size[0] - shift[0]
        step = scales
        if scale < 0.5:
            image, step = cv2.resize(image, None, fx=0.5, fy=0.5), 2 * scales
        # Boxes count from the corners of pixels and warpAffine from their centres.
        matrix = np.column_stack([np.diag(step), shift + (step - 1) / 2])
        image = cv2.warpAffine(image, matrix, size.tolist(), borderValue=GREY)

        def move(boxes: np.ndarray) -> np.ndarray:
            corners = np.sort(boxes.reshape(-1, 2, 2) * scales + shift, axis=1)
            return corners.reshape(-1, 4).astype(np.float32)

        people = move(sample.people)
        for box, outline in zip_longest(people, sample.outlines):
            box[:] = visible_part(box, None if outline is None else outline * scales + shift, size)
        return Sample(image, people, move(sample.ignored))

    def _shade(self, crop: Sample, framing: Framing) -> None:
        """Darken the background with someone's shadow, mostly beside a person."""
        rng, size = self._rng, crop.image.shape[1::-1]
        height = self._person_height(framing)
        foot = rng.random(2) * size + (0, height / 3)
        if len(crop.people) and rng.random() < 0.7:
            left, top, right, bottom = crop.people[rng.integers(len(crop.people))]
            height = (bottom - top) * rng.uniform(0.7, 1.1)
            aside = rng.choice([-1, 1]) * rng.uniform(0.35, 0.9) * height
            foot = np.array([(left + right) / 2 + aside, bottom + rng.normal(0, 0.08) * height])
        cut = self._cut_people[rng.integers(len(self._cut_people))]
        light = cast_shadow(size, cut, foot, min(height, framing.height), rng)
        for left, top, right, bottom in crop.people.clip(0).astype(int):
            light[top:bottom, left:right] = 1
        crop.image[:] = crop.image * light

    def _paste_person(self, crop: Sample, framing: Framing) -> Sample:
        """Add a person, mostly beside and in front of another, who keeps a whole-body box."""
        rng = self._rng
        cut = self._cut_people[rng.integers(len(self._cut_people))]
        height = self._person_height(framing)
        x, bottom = rng.random() * framing.width, rng.uniform(0.9, 1.0) * height
        bottom += rng.random() * max(framing.height - height, 0)
        if len(crop.people) and rng.random() < 0.7:
            left, top, right, foot = crop.people[rng.integers(len(crop.people))]
            if 24 < foot - top < framing.height:
                height = (foot - top) * rng.uniform(0.9, 1.3)
                x = (left + right) / 2 + rng.choice([-1, 1]) * rng.uniform(0.13, 0.45) * height
                bottom = top + height * rng.uniform(0.95, 1.12)
        half_width = height * cut.shape[1] / cut.shape[0] / 2
        box = np.round([x - half_width, bottom - height, x + half_width, bottom]).astype(np.float32)
        hidden = intersections(crop.people, box[None])[:, 0] / areas(crop.people)
        if height > 2 * cut.shape[0] or (hidden > 0.75).any():
            return crop
        blend(crop.image, cut[:, :: rng.choice([-1, 1])], box)
        return Sample(crop.image, np.vstack([crop.people, box]), crop.ignored)

    def _paste_decoy(self, crop: Sample, cut: np.ndarray, size: np.ndarray) -> None:
        """Add something that is no person. It also shows that a pasted edge means nothing."""
        centre = self._rng.uniform(0.1, 0.9, 2) * crop.image.shape[1::-1]
        box = np.round([*(centre - size / 2), *(centre + size / 2)])
        if not intersections(crop.people, box[None]).any():
            blend(crop.image, cut[:, :: self._rng.choice([-1, 1])], box)

    def _occlude(self, crop: Sample) -> None:
        """Hide a person's legs or side behind a thing or a post, leaving the box whole."""
        rng = self._rng
        left, top, right, bottom = crop.people[rng.integers(len(crop.people))]
        width, height = right - left, bottom - top
        if height < max(UPRIGHT_ASPECT * width, 36):
            return
        if self._cut_things and rng.random() < 0.7:
            cut = self._cut_things[rng.integers(len(self._cut_things))]
            half_width = height * rng.uniform(0.15, 0.45)
            x, upper = rng.uniform(left, right), top + height * rng.uniform(0.45, 0.75)
            box = [x - half_width, upper, x + half_width, bottom + height * rng.uniform(0, 0.2)]
        else:
            cut = np.full((4, 2, 4), 255, np.uint8)
            cut[..., :3] = rng.integers(20, 200) + rng.integers(0, 40, (1, 2, 3))
            x, half_width = rng.uniform(left, right), width * rng.uniform(0.06, 0.2)
            box = [x - half_width, top - height * rng.random(), x + half_width, bottom + height / 5]
        blend(crop.image, cut, np.round(box))


def _person_weights(people: np.ndarray) -> np.ndarray:
    """Favour whole, standing people over portraits, sitters and specks."""
    width, height = (people[:, 2:] - people[:, :2]).astype(np.float64).T
    upright = np.interp(height / width, (1.2, UPRIGHT_ASPECT + 0.2), (0.12, 1))
    return upright * np.interp(height, (15, 60), (0.05, 1))


def _image_weight(sample: Sample) -> float:
    return 0.15 + float(_person_weights(sample.people).sum()) ** 0.7
