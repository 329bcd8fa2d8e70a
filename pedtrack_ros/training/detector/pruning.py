"""Start the narrow backbone from a full ImageNet ResNet-18.

Each layer keeps the channels that best explain the others, and its weights are refitted by least
squares to give the full network's values from the narrow network's own inputs (after He, Zhang and
Sun, "Channel pruning for accelerating very deep neural networks", 2017).
"""

from pathlib import Path
from typing import cast

import torch
from safetensors import SafetensorError
from safetensors.torch import load_file
from torch import Tensor
from torch.nn import functional

from pedtrack_ros.core.errors import InputError
from pedtrack_ros.training.detector.model import (
    PIXEL_SCALE,
    PIXEL_ZERO,
    WIDTHS,
    Block,
    ConvNorm,
    PersonNet,
)

IMAGENET_MEAN_BGR = (103.53, 116.28, 123.675)
IMAGENET_STD_BGR = (57.375, 57.12, 58.395)
FIT_ROWS = 30_000
RIDGE = 0.01


@torch.no_grad()
def start_from_resnet18(net: PersonNet, path: Path, images: Tensor) -> None:
    """Fill the backbone of `net` from a safetensors file, using normalised `images`."""
    try:
        weights = load_file(path)
        stem, bias = _folded(weights, 'conv1', 'bn1')
        _folded(weights, 'layer4.1.conv2', 'layer4.1.bn2')
    except (OSError, SafetensorError, KeyError) as error:
        raise InputError(f'{path} is not a ResNet-18 in safetensors format ({error})') from None
    net.eval()
    stem = stem.flip(1) / torch.tensor(IMAGENET_STD_BGR).view(3, 1, 1)
    offset = PIXEL_ZERO - torch.tensor(IMAGENET_MEAN_BGR).view(3, 1, 1)
    stem, bias = stem / PIXEL_SCALE, bias + (stem * offset).sum((1, 2, 3))
    parts = (functional.conv2d(part, stem, bias, 2, 3) for part in images.split(16))
    full = torch.cat([functional.max_pool2d(part, 3, 2, 1).relu_() for part in parts])
    for stage, width in enumerate(WIDTHS):
        first = _run_block(weights, f'layer{stage + 1}.0', full)
        second = _run_block(weights, f'layer{stage + 1}.1', first[1].relu())
        stream = [first[1], second[1]] if stage else [full, first[1], second[1]]
        kept = _choose_channels(stream, width)
        if stage == 0:
            net.stem.load_state_dict({'weight': stem[kept], 'bias': bias[kept]})
            narrow = full[:, kept]
        for index, (inner, total) in enumerate((first, second)):
            block = cast(Block, net.blocks[2 * stage + index])
            _fit(block.first, narrow, inner[:, _choose_channels([inner], width)])
            if isinstance(block.shortcut, ConvNorm):
                _fit(block.shortcut, narrow, total[:, kept])
            _fit(block.second, block.first(narrow).relu_(), total[:, kept] - block.shortcut(narrow))
            narrow = block(narrow)
        full = second[1].relu()


def _folded(weights: dict[str, Tensor], conv: str, norm: str) -> tuple[Tensor, Tensor]:
    gain = weights[f'{norm}.weight'] / (weights[f'{norm}.running_var'] + 1e-5).sqrt()
    bias = weights[f'{norm}.bias'] - gain * weights[f'{norm}.running_mean']
    return weights[f'{conv}.weight'] * gain.view(-1, 1, 1, 1), bias


def _run_block(weights: dict[str, Tensor], name: str, x: Tensor) -> tuple[Tensor, Tensor]:
    """Give the full block's inner and final values, before their ReLUs."""

    def layer(x: Tensor, conv: str, norm: str, stride: int, padding: int) -> Tensor:
        folded = _folded(weights, f'{name}.{conv}', f'{name}.{norm}')
        return functional.conv2d(x, *folded, stride, padding)

    halves = f'{name}.downsample.0.weight' in weights
    inner = layer(x, 'conv1', 'bn1', 2 if halves else 1, 1)
    shortcut = layer(x, 'downsample.0', 'downsample.1', 2, 0) if halves else x
    return inner, layer(inner.relu(), 'conv2', 'bn2', 1, 1) + shortcut


def _choose_channels(maps: list[Tensor], count: int) -> Tensor:
    """Pick, one by one, the channel that explains most of the variance still unexplained."""
    covariances = []
    for values in maps:
        rows = values.permute(0, 2, 3, 1).flatten(0, 2)
        covariance = rows[torch.randperm(len(rows))[:FIT_ROWS]].relu().T.cov().double()
        covariances.append(covariance / covariance.trace())
    left = torch.stack(covariances)
    kept: list[int] = []
    for _ in range(count):
        variances = left.diagonal(dim1=1, dim2=2) + 1e-7
        gains = (left.square().sum(1) / variances).sum(0)
        gains[kept] = -1
        kept.append(int(gains.argmax()))
        column = left[:, :, kept[-1]]
        left = left - column[:, :, None] * column[:, None] / variances[:, kept[-1], None, None]
    return torch.tensor(kept)


def _fit(layer: ConvNorm, inputs: Tensor, wanted: Tensor) -> None:
    """Set a layer by ridge regression, with rows of unit length so that all learn equally fast."""
    conv = layer.conv
    size, stride = conv.kernel_size[0], conv.stride[0]
    padded = functional.pad(inputs, [size // 2] * 4)
    patches = padded.unfold(2, size, stride).unfold(3, size, stride)
    count, _, height, width = wanted.shape
    chosen = torch.randperm(count * height * width)[:FIT_ROWS]
    image, row, column = torch.unravel_index(chosen, (count, height, width))
    x, y = patches[image, :, row, column].flatten(1), wanted[image, :, row, column]
    centred = x - x.mean(0)
    gram = (centred.T @ centred).double()
    gram += torch.diag(RIDGE * (gram.diagonal() + 0.1 * gram.diagonal().mean()))
    weight = torch.linalg.solve(gram, (centred.T @ y).double()).T.float()
    length = weight.norm(dim=1) + 1e-8
    weight /= length[:, None]
    conv.weight.copy_(weight.reshape(conv.weight.shape))
    variance, mean = torch.var_mean(x @ weight.T, 0)
    state = {'running_mean': mean, 'running_var': variance, 'bias': y.mean(0)}
    state['weight'] = length * (variance + layer.norm.eps).sqrt()
    layer.norm.load_state_dict(state, strict=False)
