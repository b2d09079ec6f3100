"""OAUTHBEARER on a real listener, which ends a session when its token expires."""

import json

import pytest

from steadyset import BrokerError, SettingsError, Subscriber
from steadyset.broker import KafkaNode, free_port
from steadyset.broker.config import HOST
from tests.support import tokens
from tests.support.pipeline import ROOT, json_lines, wait_for

pytestmark = pytest.mark.slow

OAUTH = {"security.protocol": "SASL_PLAINTEXT", "sasl.mechanism": "OAUTHBEARER"}


@pytest.fixture
def broker(kafka_jars):
    with KafkaNode() as node:
        node.secured = f"{HOST}:{free_port()}"
        for name in ("listeners", "advertised.listeners"):
            node.properties[name] += f",SASL_PLAINTEXT://{node.secured}"
        node.properties |= {
            "sasl.enabled.mechanisms": "OAUTHBEARER",
            "listener.name.sasl_plaintext.oauthbearer.connections.max.reauth.ms": "600000",
            "listener.name.sasl_plaintext.oauthbearer.sasl.jaas.config": (
                "org.apache.kafka.common.security.oauthbearer.OAuthBearerLoginModule required "
                'unsecuredLoginStringClaim_sub="broker";'
            ),
        }
        node.start()
        yield node


@pytest.mark.timeout(400)
def test_a_token_callback_serves_the_worker_the_commands_and_a_subscriber(broker, make_pipeline, tmp_path):
    pipeline, down, calls = make_pipeline(broker.address), tmp_path / "down", tmp_path / "calls"
    kafka = OAUTH | {"sasl.oauthbearer.config": str(tmp_path)}
    login = {"bootstrap": broker.secured, "kafka": kafka, "token_callback": "tests.support.tokens:callback"}
    printed = []

    def run(*words, status=0, **settings):
        result = pipeline.run(*words, **login | settings)
        printed.extend([result.stdout, result.stderr])
        assert result.returncode == status, result.stderr
        return result

    run("topics", "create", "--partitions=2")
    pipeline.load(1)
    down.touch()
    worker = pipeline.start(**login, log_level="debug")
    worker.wait_for_log("the identity provider is away")
    down.unlink()
    pipeline.catch_up()
    with Subscriber(name=pipeline.name, **login) as subscriber:
        down.touch()
        worker.wait_for_log("has expired")
        wait_for(lambda: subscriber.poll(0.1) or calls.read_text().count("failed") > 12, "more tries")
        down.unlink()
        pipeline.load(2)
        pipeline.assert_equals_offline_run()
        pipeline.follow_to_end(subscriber)

    assert len(json_lines(run("show").stdout)) == len(pipeline.offline()["summaries"])
    assert json.loads(run("audit", "--json").stdout)["ok"]
    assert "lag" in run("status", token_callback="tests.support.tokens:in_milliseconds").stdout
    run("backfill", name=f"{pipeline.name}-2", input_topic=pipeline.input, **pipeline.case.settings)
    run("publish", ROOT / "examples" / "cities.csv", "--key-field=country", "--id-field=city", "--vector-field=lat,lon")
    assert "(token, expiry)" in run("show", status=2, token_callback="tests.support.tokens:without_an_expiry").stderr
    worker.stop()
    assert tokens.HEADER not in "".join([*printed, worker.log])


def test_a_failed_oidc_refresh_is_tried_again(broker, make_pipeline):
    pipeline = make_pipeline(broker.address).create()
    pipeline.load(1)
    with tokens.oidc_endpoint(seconds=10) as endpoint:
        oidc = {"method": "oidc", "client.id": "id", "client.secret": "hush", "token.endpoint.url": endpoint.url}
        kafka = OAUTH | {f"sasl.oauthbearer.{name}": value for name, value in oidc.items()}
        worker = pipeline.start(bootstrap=broker.secured, kafka=kafka)
        pipeline.catch_up()
        with Subscriber(bootstrap=broker.secured, name=pipeline.name, kafka=kafka) as subscriber:
            endpoint.status = 401
            wait_for(lambda: subscriber.poll(0.1) or endpoint.answers.count(401) > 8, "every client to fail")
            endpoint.status = 200
            pipeline.load(2)
            pipeline.follow_to_end(subscriber)
        pipeline.assert_equals_offline_run()
        worker.stop()

        endpoint.status = 401  # at the start, that is a wrong secret
        pipeline.start(bootstrap=broker.secured, kafka=kafka).expect_stop(
            "invalid_client", "sasl.oauthbearer.client.secret"
        )
        with pytest.raises(BrokerError, match="invalid_client"):
            Subscriber(bootstrap=broker.secured, name=pipeline.name, kafka=kafka)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"token_callback": "tokens"}, "package.module:name"),
        ({"token_callback": "no.such:function", "kafka": OAUTH}, "cannot import the token callback"),
        ({"token_callback": "tests.support.tokens:misspelt", "kafka": OAUTH}, "check the name"),
        ({"token_callback": "tests.support.tokens:with_a_bad_extension", "kafka": OAUTH}, r"at `key` in `\$\[3\]`"),
        ({"token_callback": "tests.support.tokens:HEADER", "kafka": OAUTH}, "not a function"),
        ({"token_callback": "tests.support.tokens:callback"}, "sasl.mechanism=OAUTHBEARER"),
    ],
)
def test_a_token_callback_that_cannot_work_is_refused(settings, message):
    with pytest.raises(SettingsError, match=message):
        Subscriber(bootstrap=f"{HOST}:{free_port()}", **settings)
