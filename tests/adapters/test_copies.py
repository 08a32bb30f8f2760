"""`--impl-jobs`: the same result on any number of copies, and none is left behind."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import psutil
import pytest

from poisson64.adapters import connect
from poisson64.reference_impl import log_prior
from tests.catalogue import check
from tests.helpers import COMMAND, run, script
from tests.projects import doing, report, write_project


def results(record):
    return {key: value for key, value in record.items() if key not in ("run", "subject")}


@pytest.mark.extra
@pytest.mark.parametrize("name", ["mesh_16_inside_without_hastings"])
def test_a_program_gets_the_same_report_on_any_number_of_copies(name):
    one, three = (check(script("cmd", "bridge.py", name), effort="quick", jobs=n) for n in (1, 3))
    assert one["verdict"] == "fail" and results(one) == results(three)


@pytest.mark.extra
def test_our_server_passes_with_the_same_statistics_on_several_connections(reference_server):
    shared = check(reference_server, effort="quick", jobs=3)
    assert shared["verdict"] == "pass" and len(shared["subject"]["operations"]) == 8
    assert shared["facts"] == check(reference_server, effort="quick")["facts"]


def test_one_copy_that_dies_ends_the_run_and_all_others(tmp_path):
    port = doing("first or os._exit(0)", at=2)
    port += "first = not os.path.exists('pids')\nprint(os.getpid(), file=open('pids', 'a'))\n"
    write_project(
        tmp_path, port=port.replace("    calls.append(1)", "    calls.append(time.sleep(0.002))")
    )
    done = run([*COMMAND, "check", "port", "--jobs=4", "--report=out.json"], tmp_path)
    assert (done.returncode, report(tmp_path)["verdict"]) == (1, "error")
    assert "exited with code 0" in done.stdout and "| last words" in done.stdout
    pids = [int(pid) for pid in (tmp_path / "pids").read_text().split()]
    assert len(pids) == 4 and not any(map(psutil.pid_exists, pids))


def test_the_pool_maps_as_the_standard_librarys_does(draws):
    with connect("poisson64.reference_impl", jobs=3) as copies, ThreadPoolExecutor(3) as pool:
        ours = copies.map(lambda port, theta: port.evaluate("log_prior", theta), draws[:50])
        np.testing.assert_array_equal([*ours], [*pool.map(log_prior, draws[:50])])
