"""Write a trained network as a static int8 ONNX file whose scores are probabilities."""

import copy
import logging
import tempfile
import warnings
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import onnx
import torch

from pedtrack_ros.config import DetectorConfig
from pedtrack_ros.detection.layouts import FORMAT_KEY, FORMAT_VERSION, STRIDES
from pedtrack_ros.detection.network import NetworkDetector, import_onnxruntime
from pedtrack_ros.training.detector.crops import FRAMINGS, CropSampler
from pedtrack_ros.training.detector.model import PIXEL_SCALE, PIXEL_ZERO, PersonNet, normalise
from pedtrack_ros.training.detector.samples import Sample
from pedtrack_ros.training.detector.scoring import average_precision, fit_probabilities, judge

RANGE_BATCHES = 8
MIN_HELD_OUT_PEOPLE = 50
OUTPUTS = [f'stride{stride}' for stride in STRIDES]

log = logging.getLogger(__name__)


def export(net: PersonNet, sampler: CropSampler, held_out: Sequence[Sample], path: Path) -> str:
    """Quantise `net`, calibrate its scores on `held_out`, write it, and return a summary."""
    crops = [sampler.batch(FRAMINGS[index % len(FRAMINGS)]) for index in range(RANGE_BATCHES)]
    model = quantise(net, [np.stack([crop.image for crop in batch]) for batch in crops])
    partial = path.with_name(path.name + '.partial')
    partial.write_bytes(model.SerializeToString())
    detector = NetworkDetector(DetectorConfig(model=str(partial), provider='cpu', min_score=0.03))
    scores, correct, people = judge(detector, held_out)
    summary = f'Wrote {path}'
    if people < MIN_HELD_OUT_PEOPLE or len(set(correct)) < 2:
        log.warning('Too few held-out people were found to calibrate the scores: add data or time')
    else:
        _rescale_logits(model, *fit_probabilities(scores, correct))
        precision = average_precision(scores, correct, people)
        summary += f'. Average precision on {people} held-out people: {precision:.3f}'
    partial.write_bytes(model.SerializeToString())
    partial.replace(path)
    return summary


def quantise(net: PersonNet, batches: list[np.ndarray]) -> onnx.ModelProto:
    """Convert to int8, with the ranges of values that (B, H, W, 3) `batches` of bytes give."""
    import_onnxruntime()
    from onnxruntime import quantization

    class Reader(quantization.CalibrationDataReader):
        pairs = (pair for batch in batches for pair in torch.from_numpy(batch).split(2))

        def get_next(self) -> dict[str, np.ndarray] | None:
            pair = next(self.pairs, None)
            return None if pair is None else {'normalised': normalise(pair).numpy()}

    pixels = {'scale': np.array(PIXEL_SCALE, np.float32), 'zero_point': np.array(PIXEL_ZERO, 'u1')}
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings():
        warnings.simplefilter('ignore')
        full, small = f'{folder}/float.onnx', f'{folder}/int8.onnx'
        axes = {name: {0: 'batch', 2: f'{name}_rows', 3: f'{name}_columns'} for name in OUTPUTS}
        torch.onnx.export(
            copy.deepcopy(net).eval(),
            (torch.zeros(1, 3, 64, 64),),
            full,
            input_names=['normalised'],
            output_names=OUTPUTS,
            dynamic_axes={'normalised': {0: 'batch', 2: 'height', 3: 'width'}, **axes},
            opset_version=13,
            dynamo=False,
        )
        quantization.quant_pre_process(full, full, skip_symbolic_shape=True, skip_optimization=True)
        quantization.quantize_static(
            full,
            small,
            Reader(),
            per_channel=True,
            # With 7-bit weights the 16-bit sums of x86 processors without VNNI cannot overflow.
            reduce_range=True,
            activation_type=quantization.QuantType.QUInt8,
            nodes_to_exclude=[node.name for node in _heads(onnx.load(full))],
            extra_options={
                'CalibMovingAverage': True,
                'TensorQuantOverrides': {'normalised': [pixels]},
            },
        )
        model = onnx.load(small)
    _take_bytes(model)
    onnx.helper.set_model_props(model, {FORMAT_KEY: str(FORMAT_VERSION)})
    onnx.checker.check_model(model)
    return model


def _heads(model: onnx.ModelProto) -> list[onnx.NodeProto]:
    """Return the last convolutions. They stay in float, as bytes are too coarse for boxes."""
    return [node for node in model.graph.node if node.output[0] in OUTPUTS]


def _take_bytes(model: onnx.ModelProto) -> None:
    """Feed the image itself, whose pixels are already the quantised input."""
    (first,) = (node for node in model.graph.node if 'normalised' in node.input)
    first.CopyFrom(onnx.helper.make_node('Transpose', ['image'], first.output, perm=[0, 3, 1, 2]))
    shape: list[str | int] = ['batch', 'height', 'width', 3]
    image = onnx.helper.make_tensor_value_info('image', onnx.TensorProto.UINT8, shape)
    model.graph.input[0].CopyFrom(image)


def _rescale_logits(model: onnx.ModelProto, slope: float, offset: float) -> None:
    tensors = {tensor.name: tensor for tensor in model.graph.initializer}
    for head in _heads(model):
        for name, shift in zip(head.input[1:], (0, offset), strict=True):
            values = onnx.numpy_helper.to_array(tensors[name]).copy()
            values[4] = values[4] * slope + shift
            tensors[name].CopyFrom(onnx.numpy_helper.from_array(values, name))
