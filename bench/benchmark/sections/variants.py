"""Other loads and settings. They have no targets."""

from typing import Any

from .. import certificates
from ..cluster import Cluster, Etcd, Outis
from ..load import Run, measure
from ..results import Row, figure
from ..session import Session

LARGE_BYTES = 2**20


def contend(session: Session) -> None:
    """three values proposed at once for each name, with each algorithm"""
    theirs = runs(Etcd(session), ["contend"])["contend"]
    for algorithm in ("es", "ess"):
        ours = runs(Outis(session, flags=[f"--consensus={algorithm}"]), ["contend"])["contend"]
        report(session, f"Contended Propose, `{algorithm}`", ours, ("etcd", theirs))


def large(session: Session) -> None:
    """values of 1 MiB"""
    few = max(session.options.clients // 16, 2)
    flags = {"value_bytes": LARGE_BYTES, "clients": few, "names": few}
    ours = runs(Outis(session), ["write", "read"], **flags)
    theirs = runs(Etcd(session), ["write", "read"], **flags)
    for workload, run in ours.items():
        title = f"{workload.title()} of 1 MiB, {few} clients"
        report(session, title, run, ("etcd", theirs[workload]))


def tls(session: Session) -> None:
    """TLS for clients and between replicas"""
    files = certificates.make(session.directory("certificates"))
    ours = runs(Outis(session, tls=files), ["write", "read"])
    theirs = runs(Etcd(session, tls=files), ["write", "read"])
    for workload, run in ours.items():
        report(session, f"{workload.title()} with TLS", run, ("etcd", theirs[workload]))


def modes(session: Session) -> None:
    """no disk, and timed mode"""
    usual = ("defaults, with a disk", runs(Outis(session), ["write"])["write"])
    ours = runs(Outis(session, disk=False), ["write"])["write"]
    report(session, "Write with no disk", ours, usual)
    ours = runs(Outis(session, flags=["--mode=timed"]), ["write"])["write"]
    report(session, "Write in `timed` mode", ours, usual)


def replicas(session: Session) -> None:
    """clusters of each size in --replicas"""
    for size in session.options.replicas:
        for workload, run in runs(Outis(session, size), ["write", "read"]).items():
            report(session, f"{workload.title()} with {size} replicas", run)


def runs(cluster: Cluster, workloads: list[str], **flags: Any) -> dict[str, Run]:
    with cluster:
        return {workload: measure(cluster, workload, **flags) for workload in workloads}


def report(session: Session, title: str, run: Run, other: tuple[str, Run] | None = None) -> None:
    notes = latencies(run) + (f"; against {latencies(other[1])}" if other else "")
    against = (other[0], other[1].rate) if other else None
    session.results.add(Row(title, "/s", run.rate, against, notes=notes))


def latencies(run: Run) -> str:
    return f"median {figure(run.p50)}, p99 {figure(run.p99)} ms"
