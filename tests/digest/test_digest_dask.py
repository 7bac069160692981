import os
import signal
import threading
import time

import numpy as np
import pytest
import xarray as xr

import bayestre
from bayestre.cli import main
from bayestre.digest import cluster
from bayestre.digest.files import digest_inputs
from bayestre.options import ReadOptions
from benchmarks.digest_accuracy import disagreement

da = pytest.importorskip("dask.array")
psutil = pytest.importorskip("psutil")
pytestmark = pytest.mark.filterwarnings("ignore::bayestre.BayestreWarning")


def fit(values, weights=None, **options):
    options |= {"errors": "analytic", "order": 3, "mlogq": 2.5}
    return bayestre.estimate(values, "local-energy", weights, **options)


@pytest.fixture(scope="module")
def client():
    with cluster.connected(2, None, tasks=2) as client:
        client.wait_for_workers(2)
        yield client


@pytest.fixture(scope="module")
def paths(tmp_path_factory):
    folder, rng = tmp_path_factory.mktemp("ranks"), np.random.default_rng(0)
    for rank in range(12):
        np.save(folder / f"{rank}.npy", rng.standard_t(3, 600_000 if rank == 3 else 20_000))
    return [str(folder / f"{rank}.npy") for rank in range(12)]


@pytest.fixture(scope="module")
def serial(paths):
    return fit(digest_inputs(paths, ReadOptions())).to_dict()


@pytest.mark.system
def test_a_cluster_gives_the_serial_result(client, paths, serial, tmp_path):
    output = str(tmp_path / "all.h5")
    assert (
        main(["digest", *paths, "--scheduler", client.scheduler.address, "--output", output]) == 0
    )
    assert fit(bayestre.load(output)).to_dict() == serial


@pytest.mark.system
def test_local_workers_listen_on_loopback_only(client):
    processes = [psutil.Process(pid) for pid in (os.getpid(), *client.run(os.getpid).values())]
    sockets = [one for process in processes for one in process.net_connections()]
    assert {one.laddr.ip for one in sockets if one.status == "LISTEN"} == {"127.0.0.1"}


@pytest.mark.system
def test_an_unreadable_file_is_named(client, paths, tmp_path):
    broken = tmp_path / "broken.npy"
    with open(paths[0], "rb") as whole:
        broken.write_bytes(whole.read(5000))
    with pytest.raises(bayestre.InputError, match=r"broken\.npy.*cut short"):
        cluster.digest_on_cluster(client, [*paths[4:], str(broken)], ReadOptions())


@pytest.mark.system
def test_a_dask_array_on_a_cluster(client):
    values = np.random.default_rng(1).standard_t(3, 20_000)
    with client.as_current():
        assert fit(da.from_array(values, 5000)).to_dict() == fit(values).to_dict()


@pytest.mark.system
def test_a_killed_worker_changes_nothing(client, paths, serial, tmp_path, monkeypatch):
    original, started = cluster.file_digest, tmp_path / "started"
    workers = set(client.run(os.getpid).values())

    def stalling(path, *how):
        if path == paths[6] and not started.exists():
            started.with_suffix(".new").write_text(str(os.getpid()))
            started.with_suffix(".new").rename(started)
            time.sleep(600)
        return original(path, *how)

    def kill():
        while not started.exists():
            time.sleep(0.01)
        os.kill(int(started.read_text()), signal.SIGKILL)

    monkeypatch.setattr(cluster, "file_digest", stalling)
    threading.Thread(target=kill, daemon=True).start()
    assert fit(cluster.digest_on_cluster(client, paths, ReadOptions())).to_dict() == serial
    assert int(started.read_text()) in workers - set(client.run(os.getpid).values())


def test_no_workers_is_refused(paths, tmp_path, capsys):
    assert main(["digest", *paths, "--workers", "0", "--output", str(tmp_path / "out")]) == 2
    assert "--workers must be" in capsys.readouterr().err


def test_a_dask_array_is_never_computed_whole(small_batches, monkeypatch):
    rng = np.random.default_rng(2)
    values, weights = rng.standard_t(3, (40, 4000)), rng.random((40, 4000))
    lazy = xr.DataArray(da.from_array(values.T, (1500, 25)), dims=("draw", "chain"))
    monkeypatch.setattr(da.Array, "compute", None)
    found = fit(lazy, da.from_array(weights, (3, 2500)), correlation="none")
    shift, ratio = disagreement(found, fit(values, weights, correlation="none"))
    assert shift < 0.1  # errors
    assert ratio == pytest.approx(1, abs=0.05)


def test_chunks_of_unknown_size_and_empty_ones():
    values = np.random.default_rng(3).standard_t(3, 6000)
    values[1000:2500] = np.nan
    lazy = da.from_array(values, 1000)
    assert fit(lazy[~da.isnan(lazy)]).to_dict() == fit(values[~np.isnan(values)]).to_dict()
    with pytest.raises(bayestre.InputError, match=r"chunk that starts at index [12]000.*NaN"):
        fit(lazy)
    with pytest.raises(bayestre.InputError, match="do not match"):
        fit(lazy, np.ones(5))
