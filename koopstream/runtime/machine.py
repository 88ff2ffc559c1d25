"""How much of this machine the job may use, and the few settings that belong to the whole process."""

import gc
import math
import os
import re
import resource
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path
from typing import Any

_CGROUPS = Path("/sys/fs/cgroup")
_MEMBERSHIP = Path("/proc/self/cgroup")
_MOUNTS = Path("/proc/self/mountinfo")
# The addresses that a thread takes for its stack, its heap and BLAS's buffers, whether it uses them or not.
_THREAD_ADDRESSES = 160 << 20


def usable_cores() -> int:
    """The least of the cores that the affinity mask, the control groups, SLURM and `ulimit` allow."""
    limits = [len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1]
    limits += _slurm("SLURM_CPUS_PER_TASK") or _slurm("SLURM_CPUS_ON_NODE")
    limits += [max(1, room // (3 * _THREAD_ADDRESSES)) for room in _addresses_left()]
    for folder in _control_groups("cpu"):
        quota = _numbers(folder / "cpu.max")
        quota = quota or _numbers(folder / "cpu.cfs_quota_us", folder / "cpu.cfs_period_us")
        if len(quota) == 2 and min(quota) > 0:
            limits.append(math.ceil(quota[0] / quota[1]))
    return min(limits)


def usable_memory() -> int:
    """The least of the bytes that the machine has and that the control groups, SLURM and `ulimit` allow."""
    limits = [os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")]
    cores = _slurm("SLURM_CPUS_ON_NODE") or _slurm("SLURM_CPUS_PER_TASK") or [usable_cores()]
    megabytes = _slurm("SLURM_MEM_PER_NODE") or [each * cores[0] for each in _slurm("SLURM_MEM_PER_CPU")]
    limits += [amount << 20 for amount in megabytes]
    limits += [max(room // 4, room - usable_cores() * _THREAD_ADDRESSES) for room in _addresses_left()]
    for folder in _control_groups("memory"):
        limits += _numbers(folder / "memory.max") + _numbers(folder / "memory.limit_in_bytes")
    return min(limits)


def _addresses_left() -> Iterator[int]:
    """What `ulimit -v` and `ulimit -d` leave. They count the libraries and all that is merely reserved."""
    for kind, column in (resource.RLIMIT_AS, 0), (resource.RLIMIT_DATA, 5):
        if (limit := resource.getrlimit(kind)[0]) != resource.RLIM_INFINITY:
            _blas_libraries()  # They reserve much as they load.
            pages = _numbers(Path("/proc/self/statm")) or [0] * 6
            yield max(1 << 20, limit - pages[column] * resource.getpagesize())


def is_in_memory(folder: str | os.PathLike[str]) -> bool:
    """Whether the folder's files take up memory, as those in /dev/shm do, and often those in /tmp."""
    with suppress(OSError):
        device = os.stat(folder).st_dev
        mount = rf"^\d+ \d+ {os.major(device)}:{os.minor(device)} .* - (tmpfs|ramfs|devtmpfs) "
        return bool(re.search(mount, _MOUNTS.read_text(errors="replace"), re.MULTILINE))
    return False


def _slurm(variable: str) -> list[int]:
    value = os.environ.get(variable, "")
    return [int(value)] if value.isdecimal() and int(value) else []


def _control_groups(controller: str) -> Iterator[Path]:
    """The folders of this process's group and of its ancestors, in either version of the hierarchy."""
    with suppress(OSError):
        for line in _MEMBERSHIP.read_text().splitlines():
            _, controllers, group = line.split(":", 2)
            if not controllers or controller in controllers.split(","):
                relative = Path(group.lstrip("/"))
                yield from (_CGROUPS / controllers / folder for folder in (relative, *relative.parents))


def _numbers(*files: Path) -> list[int]:
    """The numbers in these files. None if one is absent, or says "max"."""
    try:
        return [int(word) for file in files for word in file.read_text().split()]
    except (OSError, ValueError):
        return []


@cache
def _blas_libraries() -> Any:
    import scipy.linalg  # noqa: F401  # Only a library that is loaded can be found.
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController().select(user_api="blas")


def blas_thread_count() -> int | None:
    """The threads that a BLAS call has now, or None if the library does not tell."""
    return max((library.num_threads for library in _blas_libraries().lib_controllers), default=None)


_lock = threading.Lock()
_holders = 0
_limiter: Any = None


@contextmanager
def blas_threads(count: int) -> Iterator[None]:
    """Give each BLAS call `count` threads.

    The setting belongs to the whole process. While one caller holds it, others leave it alone, and the
    last one to finish restores the user's own.
    """
    global _holders, _limiter
    with _lock:
        if not _holders:
            _limiter = _blas_libraries().limit(limits=count)
        _holders += 1
    try:
        yield
    finally:
        with _lock:
            _holders -= 1
            if not _holders:
                _limiter.restore_original_limits()


@contextmanager
def collector_paused() -> Iterator[None]:
    """For making very many objects that all stay alive, which Python's collector would search in vain."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()


@cache
def keep_freed_blocks() -> None:
    """Make the C library reuse the memory of one block for the next.

    glibc hands large freed arrays back to the system, and every block would then pay for fresh pages. It
    stops doing so for sizes up to the largest that it has seen freed, within 32 MiB.
    """
    bytes(30 << 20)
