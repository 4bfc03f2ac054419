"""What jobs ask of a cluster."""

from study_inputs import study_of

from bsdelab.studies.workflow.resources import memory_mb, minutes


def requests(folder, attempt=1, **changes):
    keys = {"problem": "sine-2d", "scheme": "heun", "n": 64} | changes
    (series,) = study_of(folder, ", ".join(f"{key}: {value}" for key, value in keys.items())).series
    return memory_mb(series.task, series.record.ns, attempt), minutes(series.task, series.record.ns, attempt)


def test_requests_grow_with_the_size_of_the_job(tmp_path):
    memory, time = requests(tmp_path)
    larger = [
        {"problem": "logistic-3d"},
        {"problem": "rotating-2d"},
        {"grid": {"points": 500}},
        {"n": 10_000},
    ]
    for changes in larger:
        more_memory, more_time = requests(tmp_path, **changes)
        assert more_memory > memory and more_time > time
    assert requests(tmp_path, keep="all")[0] > memory


def test_each_retry_doubles_both(tmp_path):
    memory, time = requests(tmp_path)
    assert requests(tmp_path, attempt=3) == (4 * memory, 4 * time)


def test_a_tolerance_may_use_all_the_memory_that_it_is_allowed_and_nothing_asks_for_more(tmp_path):
    (series,) = study_of(tmp_path, "problem: sine-2d, tol: 1e-9, max_memory: 3GB").series
    assert (memory_mb(series.task, [], 1), minutes(series.task, [], 1)) == (3500, 15)
    assert requests(tmp_path, problem="rotating-2d", n=100_000, max_memory="1GB")[0] == 1500
