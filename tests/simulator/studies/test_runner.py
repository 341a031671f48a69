import json
import signal
import socket
import subprocess
import time
from functools import partial

import psutil
import pytest

from classcharge.api import InputError, Runner, campaign_study
from classcharge.errors import UnavailableError
from classcharge.simulator.studies import runner
from classcharge.simulator.studies.runner import Job
from tests.support.programs import CLASSCHARGE
from tests.support.stages import SMALL_HUB, small_hub

calls = []


def square(number):
    calls.append(number)
    return number**2


def squares(folder, numbers, resumable=True):
    calls.clear()
    results = Runner(folder=folder, workers=1).run([Job(square, (number,), resumable) for number in numbers])
    assert results == [number**2 for number in numbers]
    return calls


def test_finished_runs_are_not_repeated_even_after_a_write_was_cut_short(tmp_path):
    assert squares(tmp_path, [1, 2, 2, 3]) == [1, 2, 3]
    journal = tmp_path / "progress.jsonl"
    journal.write_bytes(journal.read_bytes()[:-4])
    assert squares(tmp_path, [4, 3, 2, 1]) == [4, 3]
    assert squares(tmp_path, [1, 2, 3, 4]) == []


def test_a_users_code_always_runs_again(tmp_path):
    squares(tmp_path, [1], resumable=False)
    assert squares(tmp_path, [1], resumable=False) == [1]


def test_a_folder_that_cannot_be_written_is_refused_before_any_work(tmp_path):
    (tmp_path / "file").touch()
    with pytest.raises(InputError, match="cannot write the results there"):
        squares(tmp_path / "file", [1])
    assert calls == []


def test_a_changed_scenario_does_not_take_up_the_runs_of_the_old(tmp_path):
    def cost(hub):
        result = campaign_study([hub], runs=1, policies=[], runner=Runner(folder=tmp_path, workers=1))
        return result.data["small"]["fifs"]["cost"]

    assert cost(small_hub(price_per_kwh=[0.2])) == pytest.approx(2 * cost(small_hub(price_per_kwh=[0.1])))


def test_ctrl_c_leaves_no_worker_and_the_study_resumes_with_the_numbers_of_one_core(tmp_path):
    (tmp_path / "hub.json").write_text(json.dumps(SMALL_HUB))
    journal = tmp_path / "results" / "progress.jsonl"
    arguments = ["study", "campaign", "--scenario", "hub.json", "--runs", "2000", "--workers", "2"]
    heed_ctrl_c = partial(signal.signal, signal.SIGINT, signal.SIG_DFL)  # A background job ignores it.
    options = {"cwd": tmp_path, "stderr": subprocess.PIPE, "text": True, "preexec_fn": heed_ctrl_c}
    with psutil.Popen([*CLASSCHARGE, *arguments], **options) as study:
        while study.poll() is None and not (journal.exists() and journal.read_bytes().count(b"\n") > 12):
            time.sleep(0.05)
        workers = study.children(recursive=True)
        for process in (*workers, study):  # As a terminal does.
            process.send_signal(signal.SIGINT)
        assert "Traceback" not in study.stderr.read()
    assert study.returncode == 130 and len(workers) >= 2
    assert [one for one in psutil.wait_procs(workers, timeout=10)[1] if one.status() != psutil.STATUS_ZOMBIE] == []

    done = []
    resuming = Runner(folder=journal.parent, workers=1, progress=lambda count, total: done.append(count))
    resumed = campaign_study([small_hub()], runs=10, runner=resuming)
    assert done[0] >= 10 and done[-1] == 30
    assert resumed.rows == campaign_study([small_hub()], runs=10, runner=Runner(workers=1)).rows


def test_a_dask_cluster_gives_the_same_numbers():
    from distributed import LocalCluster

    options = {"host": "127.0.0.1", "protocol": "tcp://", "dashboard_address": "127.0.0.1:0", "scheduler_port": 0}
    with LocalCluster(n_workers=2, threads_per_worker=1, processes=False, **options) as cluster:
        there = campaign_study([small_hub()], runs=3, runner=Runner(scheduler=cluster.scheduler_address))
        assert cluster.scheduler.n_tasks >= 9
    assert there.rows == campaign_study([small_hub()], runs=3, runner=Runner(workers=1)).rows


def test_a_scheduler_that_does_not_answer_is_named(monkeypatch):
    monkeypatch.setattr(runner, "_CONNECT_TIMEOUT_S", 0.2)
    with socket.socket() as silent:
        silent.bind(("127.0.0.1", 0))
        address = f"127.0.0.1:{silent.getsockname()[1]}"
        with pytest.raises(UnavailableError, match=f"no Dask scheduler answers at tcp://{address}"):
            Runner(scheduler=f"tcp://{address}").run([Job(square, (1,))])
        with pytest.raises(InputError, match="is not a scheduler's address"):
            Runner(scheduler=f"pigeon://{address}").run([Job(square, (1,))])
