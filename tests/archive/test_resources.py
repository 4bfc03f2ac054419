"""What jobs ask of a cluster."""

from bsdelab.studies.planning.resources import memory_mb, minutes


def test_requests_grow_with_the_size_of_the_job():
    small = {"d": 2, "general": False, "ns": [64], "attempt": 1}
    for larger in ({"d": 3}, {"general": True}, {"points": [500]}, {"ns": [64, 10_000]}):
        assert memory_mb(**small | larger, keep_all=False) > memory_mb(**small, keep_all=False)
        assert minutes(**small | larger) > minutes(**small)
    assert memory_mb(**small, keep_all=True) > memory_mb(**small, keep_all=False)


def test_each_retry_doubles_both():
    first = (memory_mb(1, False, [64], False, 1), minutes(1, False, [64], 1))
    assert (memory_mb(1, False, [64], False, 3), minutes(1, False, [64], 3)) == (4 * first[0], 4 * first[1])
