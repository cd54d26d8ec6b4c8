import pytest
from sklearn.datasets import load_wine


@pytest.mark.filterwarnings("ignore::ResourceWarning", "ignore::sqda.classifiers.GridEdgeWarning")
def test_folds_run_on_the_named_cluster(sqda):
    distributed = pytest.importorskip("distributed")
    load_wine(as_frame=True).frame.to_csv("t.csv", index=False)
    command = ["fit", "t.csv", "--target", "target", "--model", "drda", "--json"]
    serial = sqda(*command, "--jobs", "1")[:2]
    local = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "silence_logs": 50}
    with (
        distributed.LocalCluster(n_workers=1, threads_per_worker=2, **local) as cluster,
        distributed.Client(cluster) as client,
    ):
        assert sqda(*command, "--scheduler", cluster.scheduler_address)[:2] == serial
        assert all(client.run(lambda dask_worker: dask_worker.state.executed_count).values())
