"""Users' own models, as tiny graphs that report a box where they see pure red."""

import numpy as np
import pytest

from pedtrack_ros.config import DetectorConfig
from pedtrack_ros.core.errors import InputError
from pedtrack_ros.detection.network import NetworkDetector

onnx = pytest.importorskip('onnx', reason='needs the dev extra')
TensorProto, helper, numpy_helper = onnx.TensorProto, onnx.helper, onnx.numpy_helper

BOX = (40.0, 24.0, 16.0, 32.0)  # centre and size in the input: the stride-16 cell (2, 1)


def load(tmp_path, nodes, constants, shape, kind=TensorProto.FLOAT, names=None):
    graph = helper.make_graph(
        [helper.make_node('Cast', ['images'], ['x'], to=TensorProto.FLOAT), *nodes],
        'tiny',
        [helper.make_tensor_value_info('images', kind, shape)],
        [helper.make_tensor_value_info('output', TensorProto.FLOAT, None)],
        [numpy_helper.from_array(np.asarray(value), name) for name, value in constants.items()],
    )
    model = helper.make_model(graph, opset_imports=[helper.make_opsetid('', 13)], ir_version=8)
    if names:
        helper.set_model_props(model, {'names': names})
    onnx.save(model, tmp_path / 'own.onnx')
    return NetworkDetector(DetectorConfig(model=str(tmp_path / 'own.onnx'), input_pixels=128 * 64))


def yolo(tmp_path, family, size=(64, 128), person=0, **options):
    """Each level is a convolution: the box is its bias, and the score reads the red channel."""
    yolox = family != 'v8'
    rows = 4 + yolox + 3
    constants, nodes = {'flat': np.array([1, rows, -1])}, []
    for stride in (8, 16, 32):
        weight, bias = np.zeros((rows, 3, 1, 1), np.float32), np.zeros(rows, np.float32)
        bias[:4] = (0.5, 0.5, 0, np.log(2)) if family == 'x' else BOX
        bias[4:] = 0.9
        bias[4 + yolox + person] = 0
        if stride == 16:
            redness = np.array([-1, 0, 1]) / (0.9 * 255) if yolox else np.array([1, 0, -1])
            weight[4 + yolox + person, :, 0, 0] = 0.8 * redness
        constants |= {f'w{stride}': weight, f'b{stride}': bias}
        inputs = ['x', f'w{stride}', f'b{stride}']
        nodes.append(helper.make_node('Conv', inputs, [f'c{stride}'], strides=[stride] * 2))
        nodes.append(helper.make_node('Reshape', [f'c{stride}', 'flat'], [f'f{stride}']))
    nodes.append(helper.make_node('Concat', ['f8', 'f16', 'f32'], ['all'], axis=2))
    nodes.append(helper.make_node('Transpose', ['all'], ['output'], perm=[0, 1 + yolox, 2 - yolox]))
    return load(tmp_path, nodes, constants, [1, 3, *size], **options)


def red_spot():
    image = np.zeros((128, 256, 3), np.uint8)
    image[28:38, 60:70] = (0, 0, 255)
    return image


@pytest.mark.parametrize('family', ['x', 'x decoded', 'v8'])
@pytest.mark.parametrize('size', [(64, 128), (96, 128), ('height', 'width')])
def test_the_layout_is_recognised_and_boxes_come_back_in_image_pixels(tmp_path, family, size):
    detector = yolo(tmp_path, family, size)
    np.testing.assert_allclose(detector.boxes(red_spot()), [[64, 16, 96, 80, 0.8]], atol=1e-3)
    assert len(detector.boxes(np.ascontiguousarray(red_spot()[..., ::-1]))) == 0


def test_half_precision_input_is_fed_as_such(tmp_path):
    assert len(yolo(tmp_path, 'v8', kind=TensorProto.FLOAT16).boxes(red_spot())) == 1


def test_people_are_picked_by_the_name_of_their_class(tmp_path):
    detector = yolo(tmp_path, 'v8', person=2, names="{0: 'car', 1: 'dog', 2: 'Pedestrian'}")
    assert detector.boxes(red_spot())[:, 4] == pytest.approx([0.8])


def test_a_model_without_people_is_refused(tmp_path):
    with pytest.raises(InputError, match='none of its classes'):
        yolo(tmp_path, 'v8', names="{0: 'car', 1: 'dog', 2: 'cat'}")


@pytest.mark.parametrize(
    ('shape', 'cause'),
    [
        ([1, 3, 64, 64], 'no known layout'),
        ([1, 64, 64, 3], 'height, width'),
        ([5], 'not one image'),
    ],
)
def test_a_foreign_model_is_refused_with_what_is_expected(tmp_path, shape, cause):
    with pytest.raises(InputError, match=f'own.onnx: .*{cause}.*YOLOX'):
        load(tmp_path, [helper.make_node('Relu', ['x'], ['output'])], {}, shape)
