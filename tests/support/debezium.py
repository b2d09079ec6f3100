"""A real Kafka Connect on loopback, standalone, with Debezium's connector for Postgres as its plugin."""

import http.client
import json
from contextlib import closing, suppress

from steadyset.broker import free_port, java_command
from steadyset.broker.config import HOST, KAFKA_VERSION, silent
from steadyset.broker.jars import LOGGING, JarSet, cached_jars
from steadyset.broker.scratch import Scratch
from tests.support.postgres import DATABASE, USER, wait_until_ready

DEBEZIUM_VERSION = "3.7.1.Final"
CONNECT = JarSet("Kafka Connect", KAFKA_VERSION, 35, (("org.apache.kafka", "connect-runtime", KAFKA_VERSION), *LOGGING))
DEBEZIUM = JarSet("Debezium", DEBEZIUM_VERSION, 30, (("io.debezium", "debezium-connector-postgres", DEBEZIUM_VERSION),))
JSON_CONVERTER = "org.apache.kafka.connect.json.JsonConverter"


class Connect:
    """Runs within its `with` block. It goes when the block or this process ends."""

    def __init__(self, bootstrap, report=silent):
        self._bootstrap = bootstrap
        self._report = report

    def __enter__(self):
        self._scratch = Scratch()
        try:
            self._start()
        except BaseException:
            self.__exit__()
            raise
        return self

    def __exit__(self, *exception):
        self._scratch.close()

    def capture(self, postgres, prefix, tables, *, schemas=True, partitions=2, settings=None):
        """Adds a connector that writes the rows of each table, and then its changes, to `PREFIX.public.TABLE`."""
        identifier = prefix.replace("-", "_")
        config = {
            "connector.class": "io.debezium.connector.postgresql.PostgresConnector",
            "database.hostname": HOST,
            "database.port": postgres.port,
            "database.user": USER,
            "database.dbname": DATABASE,
            "plugin.name": "pgoutput",
            "slot.name": identifier,
            "publication.name": identifier,
            "publication.autocreate.mode": "filtered",
            "table.include.list": ",".join(f"public.{table}" for table in tables),
            "topic.prefix": prefix,
            "topic.creation.default.partitions": partitions,
            "topic.creation.default.replication.factor": -1,
            "poll.interval.ms": 50,
            "key.converter": JSON_CONVERTER,
            "value.converter": JSON_CONVERTER,
            "key.converter.schemas.enable": schemas,
            "value.converter.schemas.enable": schemas,
        }
        status, answer = self._request("PUT", f"/connectors/{prefix}/config", config | (settings or {}))
        assert status == 201, answer

    def assert_running(self):
        """For a wait to end at once, and with the cause, if a connector has failed."""
        assert self._process.poll() is None, self.log()
        _, connectors = self._request("GET", "/connectors?expand=status")
        for status in (connector["status"] for connector in connectors.values()):
            for part in (status["connector"], *status["tasks"]):
                assert part["state"] != "FAILED", part["trace"]

    def log(self):
        return (self._scratch.directory / "connect.log").read_text(errors="replace")

    def _start(self):
        home = self._scratch.directory
        (home / "plugins").mkdir()
        (home / "plugins" / "debezium").symlink_to(cached_jars(DEBEZIUM, self._report))
        file = home / "connect.properties"
        # GMT, as Postgres knows that zone even on a machine without tzdata.
        flags = ["-XX:TieredStopAtLevel=1", f"-Djava.io.tmpdir={home}", "-Duser.timezone=GMT"]
        main_class = "org.apache.kafka.connect.cli.ConnectStandalone"
        command = java_command(main_class, str(file), flags=flags, jars=CONNECT, report=self._report)
        self.port = free_port()
        properties = {
            "bootstrap.servers": self._bootstrap,
            "listeners": f"http://{HOST}:{self.port}",
            "plugin.path": home / "plugins",
            "plugin.discovery": "service_load",  # scanning every class takes many seconds
            "key.converter": JSON_CONVERTER,
            "value.converter": JSON_CONVERTER,
            "offset.storage.file.filename": home / "offsets",
        }
        file.write_text("".join(f"{name}={value}\n" for name, value in properties.items()))
        self._process = self._scratch.spawn(command, home / "connect.log")
        wait_until_ready(self._process, self._is_ready, self.log)

    def _is_ready(self):
        with suppress(OSError, ValueError):  # until it is up, it refuses or answers in HTML
            return self._request("GET", "/health")[0] == 200
        return False

    def _request(self, method, path, body=None):
        with closing(http.client.HTTPConnection(HOST, self.port, timeout=120)) as connection:
            connection.request(method, path, body and json.dumps(body), {"Content-Type": "application/json"})
            response = connection.getresponse()
            return response.status, json.load(response)
