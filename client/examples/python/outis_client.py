"""A short client made from the proto files, and a nightly job that one worker claims.

From the repository's root:

    pip install -r client/examples/python/requirements.txt
    python -m grpc_tools.protoc -I proto outis/v1/objects.proto \\
        --python_out=client/examples/python --pyi_out=client/examples/python \\
        --grpc_python_out=client/examples/python
    python client/examples/python/outis_client.py 2027-01-31

At most one worker starts each night's report. If it crashes, nobody takes over: that night
is missing from the set of finished reports, and stays so.
"""

import json
import os
import sys
import uuid
from collections.abc import Iterator

import grpc
from outis.v1 import objects_pb2 as pb
from outis.v1.objects_pb2_grpc import ObjectServiceStub

SERVICE_CONFIG = {
    "loadBalancingConfig": [{"round_robin": {}}],
    "methodConfig": [
        {
            # Not Write: repeating one whose outcome is unknown can undo a later write.
            "name": [
                {"service": "outis.v1.ObjectService", "method": method}
                for method in ("Add", "Get", "Read", "Propose")
            ],
            "retryPolicy": {
                "maxAttempts": 5,
                "initialBackoff": "0.1s",
                "maxBackoff": "1s",
                "backoffMultiplier": 2,
                "retryableStatusCodes": ["UNAVAILABLE"],
            },
        }
    ],
}


def pack(value: str | bytes) -> pb.Value:
    return pb.Value(text=value) if isinstance(value, str) else pb.Value(data=value)


def unpack(value: pb.Value) -> str | bytes:
    return value.text if value.HasField("text") else value.data


class Client:
    """The five basic calls, without TLS or a token. A failed call raises grpc.RpcError."""

    def __init__(self, endpoint: str, timeout: float = 10) -> None:
        options = [("grpc.service_config", json.dumps(SERVICE_CONFIG))]
        self._stub = ObjectServiceStub(grpc.insecure_channel(endpoint, options))
        self._timeout = timeout

    def add(self, name: str, value: str | bytes) -> None:
        self._stub.Add(pb.AddRequest(name=name, value=pack(value)), self._timeout)

    def get(self, name: str) -> Iterator[str | bytes]:
        request = pb.GetRequest(name=name)
        while True:
            page = self._stub.Get(request, self._timeout)
            yield from map(unpack, page.values)
            if not page.next_page_token:
                return
            request.page_token = page.next_page_token

    def write(self, name: str, value: str | bytes) -> None:
        self._stub.Write(pb.WriteRequest(name=name, value=pack(value)), self._timeout)

    def read(self, name: str) -> str | bytes | None:
        response = self._stub.Read(pb.ReadRequest(name=name), self._timeout)
        return unpack(response.value) if response.HasField("value") else None

    def propose(self, name: str, value: str | bytes) -> str | bytes:
        request = pb.ProposeRequest(name=name, value=pack(value))
        return unpack(self._stub.Propose(request, self._timeout).decided)


def main() -> None:
    if len(sys.argv) != 2:
        sys.exit("usage: outis_client.py NIGHT")
    night = sys.argv[1]
    client = Client(os.environ.get("OUTIS_ENDPOINT", "127.0.0.1:7400"))
    me = uuid.uuid4().bytes
    if client.propose(f"reports/{night}/worker", me) == me:
        print(f"making the report for {night}")
        client.add("reports/finished", night)
        client.write("reports/latest", night)
    print("finished:", list(client.get("reports/finished")))
    print("latest:", client.read("reports/latest"))


if __name__ == "__main__":
    main()
