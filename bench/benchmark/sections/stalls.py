"""What the clients of the other replicas feel when one replica fails."""

import re
import time
from signal import SIGKILL, SIGSTOP, Signals

from ..cluster import Cluster, Etcd, Outis, Replica
from ..load import Load
from ..process import Failure
from ..results import Row, figure
from ..session import Session

CLIENTS = 12
# etcd loses the calls that a follower passed to a failed leader, and holds their clients for
# seconds. Clients that give up early measure its election instead.
TIMEOUT = "100ms"
SYNC_BUCKET = re.compile(r'outis_sync_duration_seconds_bucket\{le="(.+?)"\} (\d+)')


def stall(session: Session) -> None:
    """the longest stall when a replica (etcd: the leader) is frozen or killed"""
    faults = {"frozen": SIGSTOP, "killed": SIGKILL}
    ours: dict[str, list[float]] = {name: [] for name in faults}
    theirs: dict[str, list[float]] = {name: [] for name in faults}
    syncs: dict[str, list[float]] = {name: [] for name in faults}
    for number in range(session.options.repeats):
        for name, signal in faults.items():
            with Outis(session) as outis:
                ours[name].append(trial(outis, signal, number))
                others = [each for each in outis.replicas if each is not outis.victim(number)]
                syncs[name].append(max(map(slowest_sync_ms, others)))
            with Etcd(session) as etcd:
                theirs[name].append(trial(etcd, signal, number))

    worst = ("etcd's worst", max(max(stalls) for stalls in theirs.values()))
    for name in faults:
        listed = [", ".join(map(figure, each[name])) for each in (ours, syncs, theirs)]
        notes = "trials: {}; their syncs took under {}; etcd's leader: {}".format(*listed)
        title = f"Longest stall, one replica {name}"
        session.results.add(Row(title, "ms", max(ours[name]), worst, ("≤", 1 / 20), notes))


def trial(cluster: Cluster, signal: Signals, number: int) -> float:
    """The longest time, in ms, for which some other replica finished no Write."""
    options = cluster.session.options
    before, warm_up = 0.1, options.warm_up / 2
    seconds = before + options.fault_seconds
    with Load(
        cluster, "write", seconds=seconds, warm_up=warm_up, clients=CLIENTS, timeout=TIMEOUT
    ) as load:
        victim = cluster.victim(number)
        time.sleep(before)
        victim.process.signal(signal)
        endpoints = dict(load.finish(errors_expected=True).endpoints)
    # In a smoke run on a busy machine, the short load may be over before the signal is sent.
    if not endpoints.pop(victim.clients).errors and not options.smoke:
        raise Failure(f"the clients of {victim.name} did not notice its {signal.name}")
    return max(endpoint.longest_stall_ms for endpoint in endpoints.values())


def slowest_sync_ms(replica: Replica) -> float:
    """An upper bound. With one replica gone, every sync of the other two holds up a round."""
    buckets = SYNC_BUCKET.findall(replica.page("/metrics") or "")
    if not buckets:
        raise replica.process.failure("shows no sync times")
    return next(1000 * float(bound) for bound, count in buckets if count == buckets[-1][1])
