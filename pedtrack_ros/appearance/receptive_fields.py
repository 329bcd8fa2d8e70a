"""A small neural network with local receptive fields, which tells people from the rest.

Each branch applies one field all over a patch. All poses share the branches, which is what makes
scarce data go round; each pose has an output neuron of its own.
"""

import math
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from pedtrack_ros.appearance.shape import checked_arrays
from pedtrack_ros.core.jit import kernel

# A patch shows a body and a little of its surround, in body coordinates.
PATCH_ROWS, PATCH_COLUMNS = 41, 23
PATCH_CELL = 1 / 36
PATCH_LEFT = -PATCH_COLUMNS * PATCH_CELL / 2
PATCH_TOP = -0.5 - PATCH_ROWS * PATCH_CELL / 2

FIELD, _STRIDE = 5, 2
_DOWN, _ACROSS = (PATCH_ROWS - FIELD) // _STRIDE + 1, (PATCH_COLUMNS - FIELD) // _STRIDE + 1
PLACES = _DOWN * _ACROSS
_CONTRAST_FLOOR = 0.35  # of the patch's own contrast; keeps flat places from being amplified
_NOISE = 1.5  # grey levels
_BATCH = 32  # its activations stay in the cache

ARRAYS = ('fields', 'outputs', 'offsets')


@dataclass(frozen=True, eq=False)
class FieldNetwork:
    """B branches and K outputs. All arrays are float32."""

    fields: np.ndarray  # (FIELD^2 + 1, B); the last row is the bias
    outputs: np.ndarray  # (K, PLACES * B)
    offsets: np.ndarray  # (K,)

    @classmethod
    def from_arrays(
        cls, arrays: dict[str, np.ndarray], outputs: int, source: str | Path
    ) -> 'FieldNetwork':
        """Return the network in a model file's arrays, if their sizes agree."""
        branches = arrays['fields'].size // (FIELD**2 + 1)
        sizes = (FIELD**2 + 1, branches), (outputs, PLACES * branches), (outputs,)
        return cls(**checked_arrays(arrays, dict(zip(ARRAYS, sizes, strict=True)), source))

    def arrays(self) -> dict[str, np.ndarray]:
        """Return what a model file holds; half precision loses nothing that matters."""
        return {name: getattr(self, name).astype(np.float16) for name in ARRAYS}

    def hidden(self, inputs: np.ndarray) -> np.ndarray:
        """Return the activations (N, PLACES * B) for `local_inputs`."""
        activations = inputs @ self.fields
        return np.maximum(activations, 0, out=activations).reshape(-1, self.outputs.shape[1])

    def logits(self, patches: np.ndarray, output: int = 0) -> np.ndarray:
        """Return the log odds (N,) of a person, for grey patches (N, PATCH_ROWS, PATCH_COLUMNS)."""
        logits = np.empty(len(patches), np.float32)
        for start in range(0, len(patches), _BATCH):
            inputs = local_inputs(patches[start : start + _BATCH])
            logits[start : start + _BATCH] = self.hidden(inputs) @ self.outputs[output]
        return logits + self.offsets[output]


def local_inputs(patches: np.ndarray) -> np.ndarray:
    """Return what each field sees (N * PLACES, FIELD^2 + 1), free of brightness and contrast."""
    return _local_inputs(np.array(patches, np.float32).reshape(-1, PATCH_ROWS * PATCH_COLUMNS))


@kernel
def _local_inputs(patches: np.ndarray) -> np.ndarray:
    area = FIELD * FIELD
    inputs = np.empty((len(patches) * PLACES, area + 1), np.float32)
    means, variances = np.empty(PLACES, np.float32), np.empty(PLACES, np.float32)
    for n in range(len(patches)):
        for place in range(PLACES):
            corner = (place // _ACROSS * PATCH_COLUMNS + place % _ACROSS) * _STRIDE
            total, squares = np.float32(0), np.float32(0)
            for i in range(FIELD):
                for j in range(FIELD):
                    value = patches[n, np.uint32(corner + i * PATCH_COLUMNS + j)]
                    inputs[np.uint32(n * PLACES + place), i * FIELD + j] = value
                    total, squares = total + value, squares + value * value
            means[place], variances[place] = total / area, squares / area - (total / area) ** 2
        floor = _CONTRAST_FLOOR**2 * variances.sum() / PLACES + _NOISE**2
        for place in range(PLACES):
            row = np.uint32(n * PLACES + place)
            mean, gain = means[place], np.float32(1 / math.sqrt(variances[place] + floor))
            for i in range(area):
                inputs[row, i] = (inputs[row, i] - mean) * gain
            inputs[row, area] = 1
    return inputs
