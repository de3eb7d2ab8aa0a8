"""What the clients of the other replicas feel when one replica fails."""

import time
from signal import SIGKILL, SIGSTOP, Signals

from ..cluster import Cluster, Etcd, Outis
from ..load import Load
from ..process import Failure
from ..results import Row, figure
from ..session import Session

CLIENTS = 12
# etcd loses the calls that a follower passed to a failed leader, and holds their clients for
# seconds. Clients that give up early measure its election instead.
TIMEOUT = "100ms"


def stall(session: Session) -> None:
    """the longest stall when a replica (etcd: the leader) is frozen or killed"""
    faults = {"frozen": SIGSTOP, "killed": SIGKILL}
    ours: dict[str, list[float]] = {name: [] for name in faults}
    theirs: dict[str, list[float]] = {name: [] for name in faults}
    for number in range(session.options.repeats):
        for name, signal in faults.items():
            ours[name].append(trial(Outis(session), signal, number))
            theirs[name].append(trial(Etcd(session), signal, number))

    worst = ("etcd's worst", max(max(stalls) for stalls in theirs.values()))
    for name in faults:
        our_list, their_list = (", ".join(map(figure, each[name])) for each in (ours, theirs))
        notes = f"trials: {our_list}; etcd's leader {name}: {their_list}"
        title = f"Longest stall, one replica {name}"
        session.results.add(Row(title, "ms", max(ours[name]), worst, ("≤", 1 / 20), notes))


def trial(cluster: Cluster, signal: Signals, number: int) -> float:
    """The longest time, in ms, for which some other replica finished no Write."""
    options = cluster.session.options
    before, warm_up = 0.1, options.warm_up / 2
    seconds = before + options.fault_seconds
    with (
        cluster,
        Load(
            cluster, "write", seconds=seconds, warm_up=warm_up, clients=CLIENTS, timeout=TIMEOUT
        ) as load,
    ):
        victim = cluster.victim(number)
        time.sleep(before)
        victim.process.signal(signal)
        endpoints = dict(load.finish(errors_expected=True).endpoints)
    # In a smoke run on a busy machine, the short load may be over before the signal is sent.
    if not endpoints.pop(victim.clients).errors and not options.smoke:
        raise Failure(f"the clients of {victim.name} did not notice its {signal.name}")
    return max(endpoint.longest_stall_ms for endpoint in endpoints.values())
