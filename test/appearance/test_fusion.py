from dataclasses import replace

import numpy as np
import pytest
from scipy.stats import multivariate_normal

from pedtrack_ros.appearance.fusion import FusionModel
from pedtrack_ros.core.errors import InputError


@pytest.mark.parametrize('keep', [[0], [1, 3], [0, 1, 2, 3]])
def test_any_subset_of_cues_gives_the_ratio_of_its_marginal_densities(keep):
    model = FusionModel.load()
    z = np.full(model.means.shape[1], np.nan)
    z[keep] = (0.3 * model.means[0] + 0.7 * model.means[1])[keep]
    background, person = (
        multivariate_normal(mean[keep], covariance[np.ix_(keep, keep)]).logpdf(z[keep])
        for mean, covariance in zip(model.means, model.covariances, strict=True)
    )
    assert model.log_ratios(z) == pytest.approx(person - background)
    assert model.log_ratios(z * np.nan) == 0


def test_a_model_survives_its_file_and_a_damaged_one_is_refused(tmp_path):
    model, path = FusionModel.load(), tmp_path / 'fusion.npz'
    model.save(path)
    assert np.array_equal(FusionModel.load(path).covariances, model.covariances)
    replace(model, covariances=-model.covariances).save(path)
    with pytest.raises(InputError, match='damaged'):
        FusionModel.load(path)
    path.write_bytes(path.read_bytes()[:300])
    with pytest.raises(InputError, match='damaged'):
        FusionModel.load(path)
