"""Sends a traced Propose to three replicas, and checks the spans and metrics that they give.

The receiver is made of OpenTelemetry's own Python packages, which share no code with the sender.
"""

import json
import os
import socket
import subprocess
import tempfile
import time
import urllib.request
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from pathlib import Path
from typing import Any, TypeVar

import grpc
from opentelemetry.proto.collector.trace.v1 import trace_service_pb2, trace_service_pb2_grpc

OUTIS = "target/debug/outis"
PATIENCE_SECONDS = 30
PARENT = "1122334455667788"

T = TypeVar("T")

# Each span, with the instance that sent it.
spans: list[tuple[str, Any]] = []


class Receiver:
    def Export(self, request: Any, _context: object) -> Any:
        for batch in request.resource_spans:
            resource = {a.key: a.value.string_value for a in batch.resource.attributes}
            assert resource["service.name"] == "outis-check", resource
            assert resource["deployment.environment.name"] == "ci", resource
            sender = resource["service.instance.id"]
            spans.extend((sender, span) for scope in batch.scope_spans for span in scope.spans)
        return trace_service_pb2.ExportTraceServiceResponse()


def until(what: str, probe: Callable[[], T | None]) -> T:
    deadline = time.monotonic() + PATIENCE_SECONDS
    while not (found := probe()):
        assert time.monotonic() < deadline, f"gave up waiting until {what}"
        time.sleep(0.05)
    return found


def free_addresses(count: int) -> list[str]:
    with ExitStack() as held:
        sockets = [held.enter_context(socket.create_server(("127.0.0.1", 0))) for _ in range(count)]
        return [f"127.0.0.1:{bound.getsockname()[1]}" for bound in sockets]


def fetch(admin: str, path: str) -> bytes | None:
    direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    try:
        with direct.open(f"http://{admin}{path}", timeout=PATIENCE_SECONDS) as response:
            return bytes(response.read())
    except OSError:
        return None


def start_cluster(stack: ExitStack, collector_port: int) -> tuple[list[str], list[str]]:
    """Gives the client and admin addresses of three serving replicas."""
    addresses = free_addresses(9)
    clients, meshes, admins = addresses[:3], addresses[3:6], addresses[6:]
    environment = os.environ | {
        "OTEL_EXPORTER_OTLP_ENDPOINT": f"http://127.0.0.1:{collector_port}",
        "OTEL_SERVICE_NAME": "outis-check",
        "OTEL_RESOURCE_ATTRIBUTES": "deployment.environment.name=ci",
        "OTEL_BSP_SCHEDULE_DELAY": "50",
    }
    for client, mesh, admin in zip(clients, meshes, admins, strict=True):
        data = stack.enter_context(tempfile.TemporaryDirectory())
        flags = [f"--listen={client}", f"--mesh-listen={mesh}", f"--admin-listen={admin}"]
        flags += [f"--peers={','.join(meshes)}", f"--data-dir={data}", "--log-level=warn"]
        replica = stack.enter_context(subprocess.Popen([OUTIS, "serve", *flags], env=environment))
        stack.callback(replica.kill)
    until("all serve", lambda: all(fetch(admin, "/readyz") for admin in admins))
    return clients, admins


def check_traces(client: str) -> None:
    trace = os.urandom(16)
    request = json.dumps({"name": "winner", "value": {"text": "alice"}})
    header = f"traceparent: 00-{trace.hex()}-{PARENT}-01"
    method = "outis.v1.ObjectService/Propose"
    subprocess.run(
        ["grpcurl", "-plaintext", "-H", header, "-d", request, client, method], check=True
    )

    def calls() -> list[Any]:
        return [span for _, span in spans if span.trace_id == trace and span.name == method]

    (call,) = until("the call's span arrives", calls)
    assert call.parent_span_id.hex() == PARENT and call.kind == call.SPAN_KIND_SERVER, call
    assert call.links, call

    def senders(link: Any) -> set[str]:
        return {by for by, span in spans if span.trace_id == link.trace_id and span.name == "round"}

    def arrived(link: Any) -> bool:
        return any((s.trace_id, s.span_id) == (link.trace_id, link.span_id) for _, s in spans)

    until("every link leads to a span", lambda: all(map(arrived, call.links)))
    until("a round's trace holds all three", lambda: any(len(senders(k)) == 3 for k in call.links))
    print(f"the Propose links to {len(call.links)} rounds")


def check_dashboard() -> None:
    """Has promtool parse each query, as a recording rule."""
    dashboard = json.loads(Path("deploy/observability/dashboard.json").read_text())
    queries = [target["expr"] for panel in dashboard["panels"] for target in panel["targets"]]
    rules = [
        {"record": f"panel:query{n}", "expr": query.replace("$__rate_interval", "5m")}
        for n, query in enumerate(queries)
    ]
    with tempfile.NamedTemporaryFile("w", suffix=".yaml") as file:
        json.dump({"groups": [{"name": "dashboard", "rules": rules}]}, file)
        file.flush()
        subprocess.run(["promtool", "check", "rules", file.name], check=True)


def main() -> None:
    check_dashboard()
    server = grpc.server(ThreadPoolExecutor(max_workers=1))
    trace_service_pb2_grpc.add_TraceServiceServicer_to_server(Receiver(), server)
    port = server.add_insecure_port("127.0.0.1:0")
    server.start()
    with ExitStack() as stack:
        stack.callback(server.stop, None)
        clients, admins = start_cluster(stack, port)
        check_traces(clients[0])
        scrape = fetch(admins[0], "/metrics")
        assert scrape
        subprocess.run(["promtool", "check", "metrics"], input=scrape, check=True)


if __name__ == "__main__":
    main()
