"""What the chart renders, under Helm 3 and Helm 4."""

import tempfile
import unittest
from pathlib import Path

from api_server import CHART, ApiServer, parse
from tools import ROOT, Failed, run

HELMS = ["helm3", "helm"]


class Templates(unittest.TestCase):
    def setUp(self) -> None:
        self.directory = Path(self.enterContext(tempfile.TemporaryDirectory()))

    def api(self) -> ApiServer:
        api = ApiServer(self.directory)
        self.addCleanup(api.close)
        return api

    def test_every_example_lints_and_validates(self) -> None:
        self.assertEqual([run(helm, "version", "--short")[:2] for helm in HELMS], ["v3", "v4"])
        examples = [["-f", str(path)] for path in sorted(CHART.glob("ci/*-values.yaml"))]
        self.assertGreaterEqual(len(examples), 5)
        documents = {(ROOT / "deploy/kubernetes/outis.yaml").read_text()}
        for helm in HELMS:
            for flags in examples:
                run(helm, "lint", "--strict", CHART, *flags)
                text = run(helm, "template", "outis", CHART, *flags)
                documents |= {part.strip() for part in text.split("\n---\n")}
        # The validator has no schema for custom resources.
        known = [part for part in documents if "kind: ServiceMonitor" not in part]
        (self.directory / "all.yaml").write_text("\n---\n".join(known))
        for version in ["1.25", "1.37"]:
            flags = ["--strict", "--quiet", "-k", version]
            self.assertEqual(run("kubernetes-validate", *flags, self.directory / "all.yaml"), "")

    def test_the_plain_manifests_have_not_drifted(self) -> None:
        kept = (ROOT / "deploy/kubernetes/outis.yaml").read_text()
        fix = "run: deploy/kubernetes/render > deploy/kubernetes/outis.yaml"
        self.assertEqual(run(ROOT / "deploy/kubernetes/render"), kept, fix)
        self.assertNotIn("Secret", [item["kind"] for item in parse(kept)])

    def test_pods_meet_the_restricted_level_and_get_no_api_token(self) -> None:
        api = self.api()
        api.release()
        for pod in [api.workload["spec"]["template"], *api.of_kind("Pod")]:
            spec, (container,) = pod["spec"], pod["spec"]["containers"]
            self.assertIs(spec["automountServiceAccountToken"], False)
            self.assertIs(spec["securityContext"]["runAsNonRoot"], True)
            self.assertEqual(spec["securityContext"]["seccompProfile"]["type"], "RuntimeDefault")
            self.assertIs(container["securityContext"]["allowPrivilegeEscalation"], False)
            self.assertEqual(container["securityContext"]["capabilities"], {"drop": ["ALL"]})
            for volume in spec["volumes"]:
                self.assertLessEqual(set(volume), {"name", "emptyDir", "projected"})

    def test_resizing_restarts_no_pod(self) -> None:
        api = self.api()
        api.release()
        template = api.workload["spec"]["template"]
        for count, expect in [(1, "1"), (2, "2"), (4, "3"), (5, "3"), (6, "4")]:
            api.release(f"--set=replicaCount={count},noForm=true")
            self.assertEqual(api.workload["spec"]["replicas"], count)
            self.assertEqual(api.workload["spec"]["template"], template)
            forming = api.objects["ConfigMap", "outis-forming"]["data"]
            self.assertEqual(forming, {"OUTIS_EXPECT": expect, "OUTIS_NO_FORM": "true"})

    def test_an_upgrade_keeps_the_secrets_and_the_scale(self) -> None:
        seen: set[str] = set()
        for helm in HELMS:
            api = self.api()
            api.release("--set=tls.enabled=true", helm=helm)
            secrets = api.of_kind("Secret")
            values = {value for secret in secrets for value in secret["data"].values()}
            self.assertEqual(len(values - seen), 9, "all differ, but for the two ca.crt")
            seen |= values
            for scale in [7, 0]:
                api.workload["spec"]["replicas"] = scale
                api.release("--set=tls.enabled=true,log.level=warn", helm=helm)
                self.assertEqual(api.of_kind("Secret"), secrets)
                self.assertEqual(api.workload["spec"]["replicas"], scale)

    def test_an_upgrade_that_would_lose_the_data_is_refused(self) -> None:
        for helm in HELMS:
            api = self.api()
            api.release(helm=helm)
            for change in ["mode=timed", "persistence.enabled=true"]:
                with self.assertRaisesRegex(Failed, "Back up, install a new release"):
                    api.release("--set", change, helm=helm)

    def test_a_bad_value_is_named(self) -> None:
        for value, name in [
            ("replicas=5", "replicas"),
            ("replicaCount=0", "replicaCount"),
            ("quota=1GB", "quota"),
            ("tls.mutual=true", "tls.enabled"),
            ("mesh.secret.enabled=false", "mesh.tls.existingSecret"),
            ("drainSeconds=50", "terminationGracePeriodSeconds"),
            ("otlp.endpoint=collector:4317", "endpoint"),
        ]:
            for helm in HELMS:
                with self.assertRaisesRegex(Failed, f"(?s)Error:.*{name}"):
                    run(helm, "template", CHART, "--set", value)

    def test_any_release_name_gives_valid_names(self) -> None:
        for release in ["true", "a.b", "x" * 53]:
            for item in parse(run("helm", "template", release, CHART)):
                self.assertRegex(item["metadata"]["name"], "^[a-z][-a-z0-9]{0,61}[a-z0-9]$")
                self.assertEqual(item["metadata"]["labels"]["app.kubernetes.io/instance"], release)

    def test_the_service_monitor_scrapes_pods_that_are_not_ready(self) -> None:
        api = self.api()
        api.release("--set=serviceMonitor.enabled=true")
        monitor = api.objects["ServiceMonitor", "outis"]["spec"]
        wanted = monitor["selector"]["matchLabels"].items()
        services = api.of_kind("Service")
        (spec,) = [
            item["spec"] for item in services if wanted <= item["metadata"]["labels"].items()
        ]
        self.assertTrue(spec["publishNotReadyAddresses"])
        self.assertIn(monitor["endpoints"][0]["port"], [port["name"] for port in spec["ports"]])
