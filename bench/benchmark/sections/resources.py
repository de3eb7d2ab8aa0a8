"""What a replica uses while idle, and after long use."""

import time

from ..cluster import SYSTEMS, Outis
from ..load import Load
from ..results import Row, figure
from ..session import Session

MIB = 2**20
SAMPLES = 600
# Both rise and fall with each compaction, so peaks are compared, with this much slack.
LEVEL = 1.1


def idle(session: Session) -> None:
    """the memory and processor time of an idle replica"""
    memory, cpu = {}, {}
    for system in SYSTEMS:
        with system(session) as cluster:
            time.sleep(session.options.warm_up)
            processes = [replica.process for replica in cluster.replicas]
            began, before = time.monotonic(), [process.cpu_seconds() for process in processes]
            time.sleep(session.options.idle_seconds)
            used = max(
                each.cpu_seconds() - old for each, old in zip(processes, before, strict=True)
            )
            cpu[cluster.system] = 100 * used / (time.monotonic() - began)
            memory[cluster.system] = max(process.resident_bytes() for process in processes) / MIB

    notes = f"etcd: {figure(memory['etcd'])} MiB"
    session.results.add(Row("Idle memory", "MiB", memory["outis"], None, ("<", 20), notes))
    notes = f"etcd: {figure(cpu['etcd'])} % of a core"
    session.results.add(Row("Idle CPU", "% of a core", cpu["outis"], None, ("<", 1), notes))


def soak(session: Session) -> None:
    """whether memory and disk level off while the same registers are overwritten"""
    seconds = session.options.soak_seconds
    memory: list[float] = []
    disk: list[float] = []
    session.results.series |= {"soak_memory_mib": memory, "soak_disk_mib": disk}
    with Outis(session) as cluster, Load(cluster, "write", seconds=seconds + 600) as load:
        began = time.monotonic()
        while time.monotonic() - began < seconds or len(memory) < 3:
            if load.wait(max(seconds / SAMPLES, 0.1)):
                raise load.process.failure("ended early")
            memory.append(max(each.process.resident_bytes() for each in cluster.replicas) / MIB)
            disk.append(max(each.disk_bytes() for each in cluster.replicas) / MIB)
        run = load.stop()

    third = len(memory) // 3
    for name, samples in (("Memory", memory), ("Disk", disk)):
        first, middle, last = samples[:third], samples[third:-third], samples[-third:]
        title = f"{name}, peak in the last third of {seconds:g} s of Writes"
        notes = f"first third: {figure(max(first))} MiB"
        against = ("middle third", max(middle))
        session.results.add(Row(title, "MiB", max(last), against, ("≤", LEVEL), notes))
    notes = f"p99 {figure(run.p99)} ms; longest stall {figure(run.longest_stall_ms)} ms"
    session.results.add(Row("Write over that time", "/s", run.rate, notes=notes))
