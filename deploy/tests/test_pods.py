"""Replicas started from exactly what the chart renders, so that chart and binary cannot drift."""

import base64
import json
import tempfile
import unittest
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from api_server import CHART, NAMESPACE, Object
from cluster import Cluster
from load import Load
from pod import BRIDGE, ENTRYPOINT, GATEWAY
from tools import OUTIS, Failed, install, run, until

ENDPOINT = f"--endpoint=outis.{NAMESPACE}.svc:7400"


def secret(name: str, files: dict[str, bytes]) -> Object:
    data = {key: base64.b64encode(value).decode() for key, value in files.items()}
    return {"apiVersion": "v1", "kind": "Secret", "metadata": {"name": name}, "data": data}


def certificate(directory: Path, name: str, host: str) -> Object:
    """A Secret like one of cert-manager's."""
    new = [
        "openssl",
        "req",
        "-x509",
        "-newkey",
        "ec",
        "-pkeyopt",
        "ec_paramgen_curve:P-256",
        "-nodes",
    ]
    if not (directory / "ca.crt").exists():
        run(*new, "-subj=/CN=ca", "-keyout=ca.key", "-out=ca.crt", cwd=directory)
    leaf = [f"-addext=subjectAltName=DNS:{host}", "-addext=basicConstraints=CA:FALSE"]
    files = ["-CA=ca.crt", "-CAkey=ca.key", "-keyout=tls.key", "-out=tls.crt"]
    run(*new, f"-subj=/CN={name}", *leaf, *files, cwd=directory)
    keys = ["tls.crt", "tls.key", "ca.crt"]
    return secret(name, {key: (directory / key).read_bytes() for key in keys})


class Pods(unittest.TestCase):
    """Each subclass needs a network namespace of its own."""

    image: Path

    @classmethod
    def setUpClass(cls) -> None:
        cls.image = Path(cls.enterClassContext(tempfile.TemporaryDirectory())) / "image"
        install(OUTIS, cls.image, ENTRYPOINT.lstrip("/"))
        run("ip", "link", "add", BRIDGE, "address", "02:00:00:00:00:01", "up", "type", "bridge")
        run("ip", "address", "add", f"{GATEWAY}/24", "dev", BRIDGE)

    @contextmanager
    def cluster(self, example: str, *flags: str) -> Iterator[Cluster]:
        with tempfile.TemporaryDirectory() as directory:
            cluster = Cluster(Path(directory), self.image)
            try:
                cluster.api.release("-f", f"{CHART}/ci/{example}-values.yaml", *flags)
                yield cluster
            except BaseException:
                cluster.print_logs()
                raise
            finally:
                cluster.close()

    def start_and_test(self, cluster: Cluster) -> None:
        """Starts the pods, and does what NOTES.txt says: `helm test`, `exec` and grpcurl."""
        cluster.scale(cluster.api.workload["spec"].get("replicas", 1))
        test, replica = cluster.test_pod(), cluster.replicas[0]
        self.assertIn("ok: cluster", test.exec(*test.container["args"]))
        replica.exec("status")
        for service in cluster.api.of_kind("Service"):
            for port in service["spec"]["ports"]:
                self.assertEqual(replica.port(port["targetPort"]), port["port"])

        # A shell in the pod's network sees what `kubectl port-forward` would bring to 127.0.0.1.
        script = cluster.api.notes.split("in another shell:\n\n")[1].split("\n\n")[0]
        shell = [*replica.in_network(), "sh", "-ec", script]
        answer = run(*shell, env=cluster.api.env, cwd=cluster.directory)
        self.assertEqual(json.loads(answer), {"decided": {"text": "world"}})

    def load(self, cluster: Cluster) -> Load:
        client = cluster.test_pod()
        return Load(lambda *args: client.exec(*args, ENDPOINT, "--timeout=30s"))


class Install(Pods):
    def test_default(self) -> None:
        with self.cluster("default") as cluster:
            first = cluster.start_replica()
            until("the first pod has started", lambda: first.passes("startupProbe"))
            self.assertTrue(first.passes("livenessProbe"), "liveness needs no peer")
            self.assertFalse(first.passes("readinessProbe"))

            # `helm test` may be run before the cluster has formed.
            early = cluster.test_pod()
            early.start()
            self.start_and_test(cluster)
            early.wait()

            stranger = cluster.test_pod()
            del stranger.env["OUTIS_TOKEN_FILE"]
            with self.assertRaisesRegex(Failed, "no token"):
                stranger.exec("get", "set", ENDPOINT)

    def test_tls(self) -> None:
        with self.cluster("tls") as cluster:
            self.start_and_test(cluster)

    def test_timed(self) -> None:
        with self.cluster("timed") as cluster:
            self.start_and_test(cluster)

    def test_extras(self) -> None:
        with self.cluster("extras", "--set=replicaCount=1,tls.enabled=true") as cluster:
            self.start_and_test(cluster)

    def test_existing_secrets(self) -> None:
        with self.cluster("existing-secrets") as cluster:
            self.assertEqual(cluster.api.of_kind("Secret"), [])
            names = ["read", "write", "admin"]
            tokens = {name: f"# new\n{name}-0123456789abcdef\n".encode() for name in names}
            cluster.api.apply([secret("own-tokens", tokens)])
            for name, host in [("tls", "outis"), ("mesh-tls", "outis-mesh"), ("client-tls", "app")]:
                made = certificate(cluster.directory, f"own-{name}", f"{host}.{NAMESPACE}.svc")
                cluster.api.apply([made])
            self.start_and_test(cluster)


class Operate(Pods):
    def test_rollout_behind_a_stale_name_and_scaling(self) -> None:
        with self.cluster("default", "--set=drainSeconds=1") as cluster:
            cluster.scale(3)
            with self.load(cluster) as load:
                load.progress()
                cluster.stale = True
                cluster.roll()
                load.progress()
                cluster.stale = False
                for count in [5, 1]:
                    cluster.scale(count)
                    load.progress()
            load.verify()

    def test_persistent_through_zero_replicas(self) -> None:
        with self.cluster("persistent", "--set=drainSeconds=1") as cluster:
            self.assertEqual(cluster.api.workload["spec"]["podManagementPolicy"], "Parallel")
            self.start_and_test(cluster)
            with self.load(cluster) as load:
                # The two volumes that are left behind come back out of date.
                for count in [1, 3]:
                    cluster.scale(count)
                    load.progress()
                cluster.roll_in_place()
                load.progress()
            cluster.scale(0)
            cluster.scale(3)
            load.verify()

    def test_one_replica_survives_a_crash_and_a_rollout(self) -> None:
        with self.cluster("one-replica", "--set=drainSeconds=1") as cluster:
            self.start_and_test(cluster)
            cluster.replicas[0].crash()
            cluster.replicas[0].start()
            cluster.roll()
            self.assertEqual(cluster.replicas[0].exec("peek", "hello").strip(), "world")

    def test_replacements_inherit_from_pods_deleted_together(self) -> None:
        with self.cluster("default") as cluster:
            cluster.scale(3)
            old, cluster.replicas = cluster.replicas, []
            old[0].exec("write", "hello", "world")
            for pod in old:
                pod.terminate()
            cluster.scale(3)
            for pod in old:
                pod.wait()
            self.assertEqual(cluster.replicas[0].exec("read", "hello").strip(), "world")
