"""A large cell gets one process for each core that it may use."""

import pytest

from deploy.launch.launcher import default_processes
from deploy.scenario.config import configure


@pytest.mark.parametrize(
    ("allowed", "quota", "processes"),
    [({5}, None, 1), ({0, 2, 4}, "max 100000", 3), ({0, 1, 2, 3}, "150000 100000", 2)],
)
def test_the_affinity_and_a_containers_quota_count(
    monkeypatch, tmp_path, allowed, quota, processes
):
    monkeypatch.setattr("os.sched_getaffinity", lambda _: allowed)
    monkeypatch.setattr("deploy.launch.limits._CGROUP", tmp_path)
    if quota:
        (tmp_path / "cpu.max").write_text(quota)
    assert default_processes(configure({}, ues=300), hosts=1) == processes
