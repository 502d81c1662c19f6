"""Contrasts against mne: the same t, the same clusters, and the same p-values but for the draw."""

from functools import partial

import mne
import numpy as np
import pytest
from scipy import ndimage

THRESHOLD = 2.1
LINE = 50.0 * np.arange(12)
# Three shanks of four contacts, in the order in which mne's lattice has them.
PLANE = np.array([[across, depth] for across in (0, 200, 400) for depth in (0, 40, 80, 120)])


def noise(rng, trials):
    return ndimage.gaussian_filter(rng.normal(0, 100, (trials, 12, 40)), (0, 1, 2))


def ours(service, positions_um, a, b, **request):
    a, b = ({"recording_id": service.upload(lfp, positions_um, 1000)} for lfp in (a, b))
    return service.run("contrasts", a=a, b=b, threshold=THRESHOLD, **request)


def assert_same(service, job, theirs, within):
    t, clusters, p_values, _ = theirs
    labels = service.array(job, "labels").reshape(t.shape)
    np.testing.assert_allclose(service.array(job, "t").reshape(t.shape), t, rtol=1e-8)
    assert len(clusters) == len(job["result"]["clusters"]) > 1 and min(p_values) < 0.05
    for points, p_value in zip(clusters, p_values, strict=True):
        [number] = np.unique(labels[points])
        cluster = job["result"]["clusters"][int(number)]
        assert cluster["mass"] == pytest.approx(t[points].sum())
        assert cluster["p_value"] == pytest.approx(p_value, abs=within)


@pytest.mark.parametrize(("positions_um", "shape"), [(LINE, (12, 40)), (PLANE, (3, 4, 40))])
def test_two_groups(service, positions_um, shape):
    rng = np.random.default_rng(0)
    a, b = noise(rng, 14), 1.5 * noise(rng, 22)
    a[:, 3:7, 10:20] += 30
    welch = partial(mne.stats.ttest_ind_no_p, equal_var=False)
    data = [group.reshape(-1, *shape) for group in (a, b)]
    test = partial(mne.stats.permutation_cluster_test, data, THRESHOLD, 4000, buffer_size=None)
    t, clusters, _, sources = test(stat_fun=welch, rng=0)
    # For two groups mne keeps each permutation's largest positive sum alone. The same ones with -t give the other sign.
    *_, sinks = test(stat_fun=lambda a, b: -welch(a, b), rng=0)
    p_values = [np.mean(np.maximum(abs(sources), abs(sinks)) >= abs(t[points].sum())) for points in clusters]
    theirs = t, clusters, p_values, None
    assert_same(service, ours(service, positions_um, a, b, permutations=20_000), theirs, 0.035)


def test_pairs_in_every_arrangement(service):
    rng = np.random.default_rng(1)
    a, b = noise(rng, 9), noise(rng, 9)
    a[:, 3:7, 10:20] -= 45
    theirs = mne.stats.permutation_cluster_1samp_test(a - b, THRESHOLD, 1000, rng=0)
    assert_same(service, ours(service, LINE, a, b, paired=True), theirs, 1.01 / 256)
