import pytest

from nklandscape_jax import _machine

MB = 2**20


@pytest.fixture
def memory(monkeypatch, tmp_path):
    """The limit of a process in these control groups, given these files."""

    def limit(groups, files):
        (tmp_path / "own").write_text(groups)
        for name, text in files.items():
            (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / name).write_text(f"{text}\n")
        return _machine.host_memory.__wrapped__()

    monkeypatch.setattr(_machine, "_CGROUPS", tmp_path)
    monkeypatch.setattr(_machine, "_OWN_CGROUPS", tmp_path / "own")
    for name in ("SLURM_MEM_PER_NODE", "SLURM_MEM_PER_CPU"):
        monkeypatch.delenv(name, raising=False)
    return limit


@pytest.mark.parametrize(
    ("groups", "files"),
    [
        ("0::/", {"memory.max": 99 * MB}),
        (
            "0::/slurm/job_7/step_0",
            {"slurm/job_7/memory.max": 99 * MB, "slurm/job_7/step_0/memory.max": "max"},
        ),
        ("5:cpu:/\n4:memory:/slurm/job_7", {"memory/slurm/job_7/memory.limit_in_bytes": 99 * MB}),
    ],
)
def test_a_control_groups_limit_counts_at_any_depth(memory, groups, files):
    assert memory(groups, files) == 99 * MB


@pytest.mark.parametrize(
    "variables",
    [{"SLURM_MEM_PER_NODE": "120"}, {"SLURM_MEM_PER_CPU": "40", "SLURM_CPUS_ON_NODE": "3"}],
)
def test_a_slurm_jobs_limit_counts(memory, monkeypatch, variables):
    for name, value in variables.items():
        monkeypatch.setenv(name, value)
    assert memory("0::/", {}) == 120 * MB


def test_slurms_zero_means_the_whole_node(memory, monkeypatch):
    monkeypatch.setenv("SLURM_MEM_PER_NODE", "0")
    assert memory("0::/", {}) > 500 * MB
