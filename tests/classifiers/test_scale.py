import os
import re
import threading
import tracemalloc
from concurrent.futures import CancelledError

import joblib
import numpy as np
import pytest
from sklearn.exceptions import FitFailedWarning

from sqda import DRDA, SQDA, SQDACV, AutoSQDA, CommunityBayes
from sqda.runtime.tasks import run_tasks, stop_if_abandoned


def planted(p, n=300):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(n, p)) + np.repeat(rng.normal(size=(n, p // 50)), 50, axis=1)
    return X, np.arange(n) % 2


def peak(call):
    SQDA().fit(*planted(50))  # compiles
    tracemalloc.start()
    try:
        call()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def test_wide_data_never_make_a_square_matrix():
    X, y = planted(4000)
    model = SQDA(0.55)
    assert peak(lambda: (model.fit(X, y).predict(X), model.sparse_precisions_)) < 8 * 4000**2 / 2
    np.testing.assert_array_equal(model.components_, np.arange(4000) // 50)


def test_wide_and_dense_storage_give_one_model(monkeypatch):
    X, y = planted(600)
    wide = SQDA(0.55, pooling=0.3).fit(X, y)
    monkeypatch.setattr("sqda.solvers.inputs.covariances.TILE", 1000)
    np.testing.assert_allclose(
        SQDA(0.55, pooling=0.3).fit(X, y).precisions_, wide.precisions_, atol=1e-6
    )


def test_a_memory_mapped_array_is_not_copied(tmp_path):
    X, y = planted(50, 300_000)
    np.save(tmp_path / "X.npy", X.astype(np.float32))
    mapped = np.load(tmp_path / "X.npy", mmap_mode="r")
    assert peak(lambda: SQDA().fit(mapped, y).predict(mapped)) < mapped.nbytes / 2


@pytest.mark.filterwarnings("ignore::sqda.classifiers.NoSignalWarning")
def test_a_refusal_names_the_smallest_alpha_that_fits(monkeypatch):
    X, y = planted(200)
    monkeypatch.setenv("SQDA_MAX_MEMORY", "1MB")
    with pytest.raises(MemoryError, match=r"200 features needs about 9\.0 MB") as refusal:
        SQDA(0.01).fit(X, y)
    alpha = float(re.search(r"alpha ≥ ([\d.]+)", str(refusal.value))[1])
    assert SQDA(alpha).fit(X, y).converged_
    with pytest.raises(MemoryError):
        SQDA(0.99 * alpha).fit(X, y)
    with pytest.warns(FitFailedWarning, match="kept the part of a path"):
        model = SQDACV([1, 0.01], [0.1], [0]).fit(X, y)
    assert model.alpha_ == 1
    for other in (DRDA(), CommunityBayes()):
        with pytest.raises(MemoryError, match="200 features needs about"):
            other.fit(X, y)


def test_configured_workers_are_used():
    meeting = threading.Barrier(2, timeout=30)  # which one thread alone cannot pass
    with joblib.parallel_config(n_jobs=2):
        assert sorted(run_tasks(meeting.wait, [(), ()], total=2, label="", n_jobs=None)) == [0, 1]


def test_an_interrupt_ends_the_other_threads():
    started, ended = threading.Event(), threading.Event()

    def task(interrupts):
        if interrupts:
            started.wait(30)
            raise KeyboardInterrupt
        started.set()
        for _ in range(3000):
            try:
                stop_if_abandoned()
            except CancelledError:
                ended.set()
                return
            ended.wait(0.01)

    with pytest.raises(KeyboardInterrupt):
        run_tasks(task, [(True,), (False,)], total=2, label="", n_jobs=2)
    assert ended.wait(30)


@pytest.mark.filterwarnings("ignore::ResourceWarning")
@pytest.mark.parametrize(
    "model",
    [SQDA(0.55), CommunityBayes(n_communities=24), AutoSQDA(poolings=[0], max_features=20)],
    ids=["sqda", "cb", "auto"],
)
@pytest.mark.filterwarnings("ignore::sqda.classifiers.NoSignalWarning")
def test_a_dask_cluster_gives_the_serial_result_and_survives_a_death(model, tmp_path):
    distributed = pytest.importorskip("distributed")

    class Saboteur(distributed.WorkerPlugin):
        """Kill one worker, once, as it starts its second task."""

        started = 0

        def transition(self, key, start, finish, **_):
            self.started += finish == "executing"
            if self.started == 2:
                try:
                    (tmp_path / "killed").touch(exist_ok=False)
                except FileExistsError:
                    return
                os._exit(1)

    X, y = planted(1200)
    serial = model.fit(X, y).predict_proba(X)
    local = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "silence_logs": 50}
    with (
        distributed.LocalCluster(n_workers=2, threads_per_worker=1, **local) as cluster,
        distributed.Client(cluster) as client,
        joblib.parallel_config(backend="dask"),
    ):
        np.testing.assert_allclose(model.fit(X, y).predict_proba(X), serial, atol=1e-9)
        counts = client.run(lambda dask_worker: dask_worker.state.executed_count)
        assert [count > 0 for count in counts.values()] == [True, True]
        client.register_plugin(Saboteur())
        np.testing.assert_allclose(model.fit(X, y).predict_proba(X), serial, atol=1e-9)
    assert (tmp_path / "killed").exists()
