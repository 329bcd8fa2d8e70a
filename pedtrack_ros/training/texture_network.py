"""Train a local-receptive-field network. It is small enough for numpy."""

import numpy as np
from scipy.special import expit

from pedtrack_ros.appearance.receptive_fields import FIELD, PLACES, FieldNetwork, local_inputs

# With these, training and held-out images score alike on a few thousand people.
BRANCHES = 32
_BATCH = 64
_FIELD_RATE, _OUTPUT_RATE = 1e-2, 1e-3
_DECAY, _POSE_DECAY = 4e-3, 3e-2  # a pose's own weights are held close to the shared ones


def train_network(
    patches: np.ndarray,
    is_person: np.ndarray,
    poses: np.ndarray,
    pose_count: int,
    epochs: float,
    rng: np.random.Generator,
) -> FieldNetwork:
    """Return a network with an output for each pose, by Adam on the logistic loss.

    Batches are half people, so the logits are log likelihood ratios.
    """
    weights = [
        rng.normal(0, 1 / FIELD, (FIELD**2 + 1, BRANCHES)).astype(np.float32),
        np.zeros(PLACES * BRANCHES, np.float32),
        np.zeros((pose_count, PLACES * BRANCHES), np.float32),
        np.zeros(pose_count, np.float32),
    ]
    rates = _FIELD_RATE, _OUTPUT_RATE, _OUTPUT_RATE / 3, _FIELD_RATE
    first, second = ([np.zeros_like(w) for w in weights] for _ in range(2))
    kinds = np.flatnonzero(is_person), np.flatnonzero(~is_person)
    steps = max(round(epochs * len(patches) / _BATCH), 200)
    for step in range(steps):
        batch = np.concatenate([rng.choice(kind, _BATCH // 2) for kind in kinds])
        gradients = _gradients(weights, patches[batch], is_person[batch], poses[batch])
        pace = min((step + 1) / 50, 1 - step / steps) * (1 - 0.99 ** (step + 1)) ** 0.5
        for w, g, m, v, rate in zip(weights, gradients, first, second, rates, strict=True):
            m += 0.1 * (g - m)
            v += 0.01 * (g * g - v)
            w -= pace * rate * m / (np.sqrt(v) + 1e-6)
    return _network(weights)


def _network(weights: list[np.ndarray]) -> FieldNetwork:
    fields, shared, own, offsets = weights
    return FieldNetwork(fields, shared + own, offsets)


def _gradients(
    weights: list[np.ndarray], patches: np.ndarray, is_person: np.ndarray, poses: np.ndarray
) -> list[np.ndarray]:
    fields, shared, own, _ = weights
    network, inputs = _network(weights), local_inputs(patches)
    hidden, outputs = network.hidden(inputs), network.outputs[poses]
    logits = np.einsum('ni,ni->n', hidden, outputs) + network.offsets[poses]
    errors = (expit(logits) - is_person) / len(patches)
    by_pose = errors * (poses == np.arange(len(own))[:, None])
    to_outputs = by_pose @ hidden
    outputs *= errors[:, None]
    outputs *= hidden > 0
    return [
        inputs.T @ outputs.reshape(len(inputs), -1) + _DECAY * fields,
        to_outputs.sum(axis=0) + _DECAY * shared,
        to_outputs + _POSE_DECAY * own,
        by_pose.sum(axis=1),
    ]
