"""Limits, read from mock control groups."""

import os
from types import SimpleNamespace

import psutil
import pytest

from geoscan.scan import machine

GB = 1 << 30


@pytest.fixture
def host(tmp_path, monkeypatch):
    """Describe a machine of 64 cores and 500 GB by its membership lines and its groups' files."""
    monkeypatch.setattr(os, "sched_getaffinity", lambda pid: range(64), raising=False)
    monkeypatch.setattr(psutil, "virtual_memory", lambda: SimpleNamespace(available=500 * GB))
    process = SimpleNamespace(memory_info=lambda: SimpleNamespace(rss=GB, vms=GB))
    monkeypatch.setattr(psutil, "Process", lambda: process)
    monkeypatch.setattr(machine, "MEMBERSHIP", tmp_path / "cgroup")
    monkeypatch.setattr(machine, "HIERARCHY", tmp_path)
    for name in [name for name in os.environ if name.startswith("SLURM_")]:
        monkeypatch.delenv(name)

    def limits(files):
        for name, text in files.items():
            (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / name).write_text(f"{text}\n")
        return machine.core_count(), machine.free_memory() / GB

    return limits


def test_version_2_is_bound_by_a_parent_and_counts_no_page_cache(host):
    assert host(
        {
            "cgroup": "0::/job/step",
            "job/step/memory.max": "max",
            "job/step/cpu.max": "max 100000",
            "job/cpu.max": "250000 100000",
            "job/memory.max": 8 * GB,
            "job/memory.current": 7 * GB,
            "job/memory.stat": f"anon {3 * GB}\nactive_file {GB}\ninactive_file {3 * GB}",
        }
    ) == (3, 5)


@pytest.mark.parametrize("folder", ["slurm/job_7/", ""], ids=["on the host", "in a container"])
def test_version_1(host, folder):
    assert host(
        {
            "cgroup": "9:memory:/slurm/job_7\n4:cpu,cpuacct:/slurm/job_7\n1:name=systemd:/",
            f"memory/{folder}memory.limit_in_bytes": 4 * GB,
            f"memory/{folder}memory.usage_in_bytes": 3 * GB,
            f"memory/{folder}memory.stat": f"total_inactive_file {GB}",
            f"cpu/{folder}cpu.cfs_quota_us": 200000,
            f"cpu/{folder}cpu.cfs_period_us": 100000,
        }
    ) == (2, 2)


def test_no_limit(host):
    assert host({}) == (64, 500)
    assert host(
        {
            "cgroup": "9:memory:/\n4:cpu:/",
            "memory/memory.limit_in_bytes": 2**63 - 4096,
            "cpu/cpu.cfs_quota_us": -1,
            "cpu/cpu.cfs_period_us": 100000,
        }
    ) == (64, 500)


@pytest.mark.parametrize(
    ("job", "limits"),
    [
        ({"CPUS_PER_TASK": "4", "CPUS_ON_NODE": "8", "MEM_PER_CPU": "1024"}, (4, 3)),
        ({"CPUS_ON_NODE": "8", "MEM_PER_NODE": "10240"}, (8, 9)),
        ({"MEM_PER_NODE": "0"}, (64, 500)),
    ],
)
def test_slurm_without_groups(host, monkeypatch, job, limits):
    for name, value in job.items():
        monkeypatch.setenv(f"SLURM_{name}", value)
    assert host({}) == limits
