"""One real Kafka for the whole run, started when a test first asks for it.

Under xdist the controller owns it, as only the controller outlives every worker. A worker asks for
the address over a loopback socket.
"""

import json
import os
import socket
import socketserver
import threading
from contextlib import ExitStack

import pytest
from hypothesis import settings

from steadyset.broker import NoBrokerError, java_command, local_broker
from steadyset.broker.config import KAFKA_VERSION

pytest_plugins = ["tests.support.fixtures"]

settings.register_profile("steadyset", derandomize=True, deadline=None, database=None)
settings.load_profile("steadyset")


class SharedBroker:
    def __init__(self):
        self._cleanup = ExitStack()
        self._lock = threading.Lock()
        self._answer = None
        self._server = None

    def answer(self):
        """Starts the broker at the first call. A failure is remembered too."""
        with self._lock:
            if self._answer is None:
                try:
                    broker = local_broker(os.environ.get("STEADYSET_TEST_BOOTSTRAP"))
                    self._answer = {"address": self._cleanup.enter_context(broker).address}
                except NoBrokerError as error:
                    self._answer = {"missing": str(error)}
                except Exception as error:
                    self._answer = {"failed": repr(error)}
            return self._answer

    def serve(self):
        """The address at which workers get the answer."""
        if self._server is None:
            self._server = socketserver.TCPServer(("127.0.0.1", 0), self._reply)
            threading.Thread(target=self._server.serve_forever, args=(0.05,), daemon=True).start()
        return self._server.server_address

    def close(self):
        # A start that is still under way is left to the broker's watchdog.
        if self._server and not self._lock.locked():
            self._server.shutdown()
            self._server.server_close()
        self._cleanup.close()

    def _reply(self, connection, *_):
        connection.sendall(json.dumps(self.answer()).encode())


SHARED = pytest.StashKey[SharedBroker]()


def pytest_configure(config):
    config.stash[SHARED] = SharedBroker()
    config.add_cleanup(config.stash[SHARED].close)


@pytest.hookimpl(optionalhook=True)
def pytest_configure_node(node):
    node.workerinput["broker_owner"] = node.config.stash[SHARED].serve()


@pytest.hookimpl(tryfirst=True)  # Before `-m` selects.
def pytest_collection_modifyitems(items):
    items.sort(key=lambda item: item.name != "test_a_secured_cluster")  # the longest by far must not start last
    for item in items:
        if {"bootstrap", "kafka_jars"}.intersection(getattr(item, "fixturenames", ())):
            item.add_marker(pytest.mark.broker)
        protocol = item.callspec.params.get("protocol") if hasattr(item, "callspec") else None
        if protocol == "consumer" and KAFKA_VERSION.startswith("3."):
            item.add_marker(pytest.mark.skip("this group protocol came with Kafka 4.0"))


def no_broker(reason):
    if os.environ.get("CI", "").lower() in ("true", "1"):
        pytest.fail(f"CI must run the broker tests: {reason}", pytrace=False)
    pytest.skip(f"NO KAFKA, SO NOT TESTED: {reason}")


@pytest.fixture(scope="session")
def bootstrap(pytestconfig):
    """The shared broker's address. Other tests use it at the same time, so pick unique names."""
    if owner := getattr(pytestconfig, "workerinput", {}).get("broker_owner"):
        with socket.create_connection(owner, timeout=1200) as link, link.makefile() as reply:
            answer = json.load(reply)
    else:
        answer = pytestconfig.stash[SHARED].answer()
    if "missing" in answer:
        no_broker(answer["missing"])
    if "failed" in answer:
        pytest.fail(answer["failed"], pytrace=False)
    return answer["address"]


@pytest.fixture(scope="session")
def kafka_jars():
    """For a test that runs its own `KafkaNode`, or a tool through `java_command`."""
    try:
        java_command("kafka.Kafka")
    except NoBrokerError as error:
        no_broker(error)
