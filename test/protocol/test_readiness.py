"""When a formation on an external plant may first be armed."""

import math

import pytest

from budget_dmpc_ros.protocol.readiness import ReadinessMonitor


def test_arming_needs_a_recent_report_from_every_agent():
    readiness = ReadinessMonitor(["sc1", "sc2"], sample_time=0.14)
    assert "waiting for sc1, sc2:" in readiness.reason_not_ready(0.0)
    readiness.record_ready("sc1", 0.0, 0.0)
    readiness.record_ready("sc2", -0.4, 0.5)
    assert readiness.reason_not_ready(0.9) == ""
    assert "waiting for sc1:" in readiness.reason_not_ready(1.1)


@pytest.mark.parametrize(("skew", "words"), [(1000.0, "1e+03 s ahead of"), (-0.6, "0.6 s behind"), (math.nan, "nan s")])
def test_a_clock_that_disagrees_prevents_arming_at_once_and_is_named_if_it_lasts(skew, words):
    readiness = ReadinessMonitor(["sc1", "sc2"], sample_time=0.14)
    for now, named in ((0.0, False), (2.0, False), (4.0, True)):
        assert readiness.record_ready("sc1", 0.0, now) == ""
        assert (words in readiness.record_ready("sc2", skew, now)) == named
        assert f"sc2's clock is {words}" in readiness.reason_not_ready(now)
    assert readiness.record_ready("sc2", 0.0, 4.2) == readiness.reason_not_ready(4.2) == ""
