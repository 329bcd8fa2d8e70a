"""The segmenter's network in torch, and its training."""

from collections import deque
from collections.abc import Iterable, Sequence

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn import functional

from pedtrack_ros.appearance.segmenter import LAYERS, Segmenter
from pedtrack_ros.appearance.shape import ShapeModel
from pedtrack_ros.training.segmenter.examples import box_of, example, varied_example

BATCH = 32
_FRESH, _POOL = 12, 20_000  # examples cost as much to make as to learn from, so they are reused
_RATE, _WEIGHT_DECAY = 0.01, 0.08
_UPRIGHT_ASPECT, _UPRIGHT_WEIGHT = 0.6, 2.0  # pedestrians count more than portraits


class SegmenterNet(nn.Module):
    """Maps (B, rows, columns, INPUTS) to log odds (B, rows, columns), as `Segmenter` does."""

    def __init__(self) -> None:
        super().__init__()
        self.convs = [nn.Conv2d(i, o, k, stride, (k - 1) // 2) for i, o, k, stride in LAYERS]
        self.norms = [nn.BatchNorm2d(outputs) for _, outputs, _, _ in LAYERS[:-1]]
        self.parts = nn.ModuleList(self.convs + self.norms)

    def forward(self, cells: Tensor) -> Tensor:
        def layer(n: int, x: Tensor) -> Tensor:
            return self.norms[n](self.convs[n](x)).relu_()

        def merged(fine: Tensor, coarse: Tensor) -> Tensor:
            return fine + functional.interpolate(coarse, scale_factor=2.0)[..., : fine.shape[-1]]

        fine = layer(0, cells.permute(0, 3, 1, 2))
        middle = layer(1, fine)
        middle = merged(middle, layer(4, layer(3, layer(2, middle))))
        fine = merged(fine, layer(6, layer(5, middle)))
        return functional.pixel_shuffle(self.convs[-1](layer(7, fine)), 2)[:, 0]

    def export(self) -> Segmenter:
        """Return the same function, with the normalisation folded into the weights."""
        self.eval()
        convs = [*map(nn.utils.fuse_conv_bn_eval, self.convs, self.norms), self.convs[-1]]
        layers = []
        for conv in convs:
            assert conv.bias is not None
            rows = torch.vstack([conv.weight.permute(2, 3, 1, 0).flatten(0, 2), conv.bias])
            layers.append(rows.detach().contiguous().numpy())
        return Segmenter(tuple(layers))


def train_segmenter(
    people: Sequence[np.ndarray], steps: Iterable[int], count: int, seed: int
) -> Segmenter:
    """Learn from BGRA crops in `count` steps, which `steps` counts off."""
    torch.manual_seed(seed)
    rng, shapes, net = np.random.default_rng(seed), ShapeModel.load(), SegmenterNet()
    sizes = np.array([box[2:] - box[:2] for box in map(box_of, people)])
    odds = np.where(sizes[:, 0] < _UPRIGHT_ASPECT * sizes[:, 1], _UPRIGHT_WEIGHT, 1)
    optimiser = torch.optim.AdamW(net.parameters(), weight_decay=_WEIGHT_DECAY, fused=True)
    pool: deque[tuple[np.ndarray, np.ndarray]] = deque(maxlen=_POOL)
    for step in steps:
        for one, other in rng.choice(len(people), (_FRESH, 2), p=odds / odds.sum()):
            pool.append(varied_example(people[one], people[other], shapes, rng))
        batch = [pool[i] for i in rng.integers(len(pool), size=BATCH)]
        cells, truth = (torch.from_numpy(np.stack(part)) for part in zip(*batch, strict=True))
        logits = net(cells)
        common = (logits.sigmoid() * truth).sum((1, 2))
        overlap = common / ((logits.sigmoid() + truth).sum((1, 2)) - common + 1)
        loss = functional.binary_cross_entropy_with_logits(logits, truth) - 0.2 * overlap.mean()
        optimiser.param_groups[0]['lr'] = _RATE * min(20 * (step + 1) / count, 1 - step / count)
        optimiser.zero_grad()
        loss.backward()
        optimiser.step()
    return net.export()


def mean_overlap(model: Segmenter, people: Sequence[np.ndarray]) -> float:
    """Return the mean IoU of the cells found in the true boxes with the true ones."""
    shapes, overlaps = ShapeModel.load(), []
    for crop in people:
        cells, truth = example(crop, box_of(crop), shapes)
        found, true = model.log_odds(cells) > 0, truth > 0.5
        overlaps.append((found & true).sum() / max((found | true).sum(), 1))
    return float(np.mean(overlaps))
