"""The chart renders what Kubernetes' schemas and the worker's own settings accept."""

import functools
import json
import os
from importlib.metadata import version

import kubernetes_validate
import pytest
import yaml

from steadyset.assembly import worker_recipe
from steadyset.cli.commands import backfill
from steadyset.cli.flags import parse
from steadyset.service.lifecycle import _LAST_RESORT_SECONDS
from steadyset.settings.sources import load_settings
from tests.deploy import programs, values_schema
from tests.deploy.values_schema import CHART

pytestmark = [pytest.mark.slow, programs.patient]

OLDEST_KUBERNETES = "1.27.0"
# Kubernetes' schemas do not cover these.
CUSTOM_KINDS = {"ServiceMonitor", "PrometheusRule", "ScaledObject"}
both = pytest.mark.parametrize("base", ["minimal", "everything"])


def options(base):
    return "--kube-version", OLDEST_KUBERNETES, "--namespace", "maps", "-f", CHART / "ci" / f"{base}-values.yaml"


@functools.cache
def render(base, values="{}", release="live"):
    text = programs.output("helm", "template", release, CHART, *options(base), "-f", "-", stdin=values)
    return [manifest for manifest in yaml.safe_load_all(text) if manifest]


def one(manifests, kind):
    (found,) = (manifest for manifest in manifests if manifest["kind"] == kind)
    return found


def pod(manifests, kind="StatefulSet"):
    return one(manifests, kind)["spec"]["template"]


def container(manifests, kind="StatefulSet"):
    return pod(manifests, kind)["spec"]["containers"][0]


def volume_at(manifests, kind, path):
    """The volume that holds a path in the container, and the path within it."""
    (mount,) = (m for m in container(manifests, kind)["volumeMounts"] if str(path).startswith(m["mountPath"] + "/"))
    (volume,) = (volume for volume in pod(manifests, kind)["spec"]["volumes"] if volume["name"] == mount["name"])
    return volume, str(path).removeprefix(mount["mountPath"] + "/")


@pytest.fixture
def config(tmp_path, monkeypatch):
    """Writes out the file that a pod's --config leads to."""
    for name in [name for name in os.environ if name.startswith("STEADYSET_")]:
        monkeypatch.delenv(name)

    def write(manifests, kind="StatefulSet"):
        arguments = container(manifests, kind)["args"]
        volume, key = volume_at(manifests, kind, arguments[arguments.index("--config") + 1])
        named = [manifest for manifest in manifests if manifest["metadata"]["name"] == volume["configMap"]["name"]]
        (tmp_path / key).write_text(one(named, "ConfigMap")["data"][key], encoding="utf-8")
        return tmp_path / key

    return write


def test_the_schema_is_what_the_settings_model_gives():
    assert json.loads((CHART / "values.schema.json").read_text()) == values_schema.schema(), values_schema.__doc__


def test_the_default_tag_is_this_release():
    assert yaml.safe_load((CHART / "Chart.yaml").read_text())["appVersion"] == version("steadyset")


@both
def test_lint(base):
    programs.output("helm", "lint", "--strict", CHART, *options(base))


@both
@pytest.mark.parametrize("kubernetes", [OLDEST_KUBERNETES, "1.35.0"])
def test_manifests_fit_kubernetes_schemas(base, kubernetes):
    kinds = {manifest["kind"] for manifest in render(base)}
    optional = CUSTOM_KINDS | {"Job"} if base == "everything" else set()
    assert kinds == {"ConfigMap", "Service", "StatefulSet", "PodDisruptionBudget"} | optional
    for manifest in render(base):
        if manifest["kind"] not in CUSTOM_KINDS:
            kubernetes_validate.validate(manifest, kubernetes, strict=True)


def test_the_minimal_values_make_a_worker(config):
    settings = load_settings({}, config(render("minimal")))
    worker_recipe(settings)
    assert (settings.name, settings.bootstrap, settings.http_host) == ("live", "kafka:9092", "0.0.0.0")
    assert container(render("minimal"))["ports"] == [{"name": "http", "containerPort": settings.http_port}]


def test_the_rules_and_a_sampled_reference_reach_the_worker(config):
    rules = {"anchor": "none", "max-per-group": 2, "patience": 0.1, "reference": "sample"}
    values = {"settings": {"objective": "k-medoid", "metric": "geo", "group-field": "shop"} | rules}
    settings = load_settings({}, config(render("minimal", json.dumps(values))))
    assert (rules | {"algorithm": "patient"}).items() <= worker_recipe(settings).settings.items()


def test_numbers_and_text_arrive_unchanged(config):
    odd = 'a "b" \\ <é> # c\n'
    settings = load_settings({}, config(render("everything", json.dumps({"settings": {"id-field": odd}}))))
    assert (settings.k, settings.key_ttl, settings.alpha, settings.id_field) == (10, 31_536_000, 1e-6, odd)
    assert settings.kafka["fetch.max.bytes"].get_secret_value() == "52428800"
    assert settings.kafka["socket.keepalive.enable"].get_secret_value() == "true"


@pytest.mark.parametrize(("kind", "reference"), [("StatefulSet", "sites.csv"), ("Job", "2026/sites.csv")])
def test_the_files_that_settings_name_are_mounted(config, kind, reference):
    manifests = render("everything")
    settings = load_settings({}, config(manifests, kind))
    assert volume_at(manifests, kind, settings.reference)[1] == reference
    for path, name, key in (
        (settings.kafka_files["sasl.password"], "kafka-user", "password"),
        (settings.kafka["ssl.ca.location"].get_secret_value(), "kafka-ca", "ca.crt"),
    ):
        volume, within = volume_at(manifests, kind, path)
        assert {"secret": {"name": name, "items": [{"key": key, "path": within}]}} in volume["projected"]["sources"]


def test_a_worker_keeps_its_id_is_probed_and_has_time_to_stop():
    manifests = render("minimal")
    worker = container(manifests)
    assert one(manifests, "StatefulSet")["spec"]["podManagementPolicy"] == "Parallel"
    assert worker["env"] == [
        {"name": "STEADYSET_INSTANCE_ID", "valueFrom": {"fieldRef": {"fieldPath": "metadata.name"}}}
    ]
    paths = [worker[f"{probe}Probe"]["httpGet"]["path"] for probe in ("startup", "liveness", "readiness")]
    assert paths == ["/healthz", "/healthz", "/readyz"]
    assert pod(manifests)["spec"]["terminationGracePeriodSeconds"] > _LAST_RESORT_SECONDS


@pytest.mark.parametrize("kind", ["StatefulSet", "Job"])
def test_pods_are_locked_down(kind):
    spec = pod(render("everything"), kind)["spec"]
    assert spec["automountServiceAccountToken"] is spec["enableServiceLinks"] is False
    assert (spec["securityContext"]["runAsNonRoot"], spec["securityContext"]["runAsUser"]) == (True, 10001)
    assert spec["containers"][0]["securityContext"] == {
        "allowPrivilegeEscalation": False,
        "readOnlyRootFilesystem": True,
        "capabilities": {"drop": ["ALL"]},
    }


def test_workers_restart_for_their_settings_only():
    before, after = (pod(render("everything", values)) for values in ("{}", "settings: {commit-interval: 0.5}"))
    assert (
        before["metadata"]["annotations"]["checksum/settings"] != after["metadata"]["annotations"]["checksum/settings"]
    )
    assert pod(render("everything", "{replicas: 5, backfill: {enabled: false}}")) == before


@pytest.mark.parametrize(("asked", "most"), [(0, 12), (5, 5), (40, 12)])
def test_keda_stays_within_the_partitions(asked, most):
    manifests = render("everything", f"autoscaling: {{maxReplicas: {asked}, lagThreshold: 2000000}}")
    scaled = one(manifests, "ScaledObject")["spec"]
    assert (scaled["minReplicaCount"], scaled["maxReplicaCount"]) == (2, most)
    trigger = scaled["triggers"][0]["metadata"]
    assert (trigger["consumerGroup"], trigger["topic"], trigger["lagThreshold"]) == ("sites", "sites.events", "2000000")
    assert "replicas" not in one(manifests, "StatefulSet")["spec"]


def test_a_backfill_reads_the_live_input_under_its_own_name(config):
    manifests = render("everything")
    command, *flags = container(manifests, "Job")["args"]
    settings, arguments = parse(command, backfill, [*flags, "--config", str(config(manifests, "Job"))])
    assert (settings.name, settings.input_topic, settings.k, settings.metric) == ("sites-2", "sites.events", 30, "geo")
    assert (settings.key_ttl, settings.static_membership) == (None, False)
    assert settings.kafka["fetch.max.bytes"].get_secret_value() == "104857600"
    assert settings.kafka["security.protocol"].get_secret_value() == "SASL_SSL"
    assert (arguments.start, arguments.end.isoformat(), arguments.net) == (
        12_000_000,
        "2026-03-01T12:00:00+00:00",
        True,
    )


def test_nothing_takes_a_backfill_for_a_worker():
    manifests = render("everything", "podLabels: {app.kubernetes.io/component: worker}")
    for kind in ("StatefulSet", "Service", "PodDisruptionBudget", "ServiceMonitor"):
        selector = one(manifests, kind)["spec"]["selector"]
        wanted = selector.get("matchLabels", selector).items()
        assert wanted <= pod(manifests)["metadata"]["labels"].items()
        assert not wanted <= pod(manifests, "Job")["metadata"]["labels"].items()


def test_a_changed_backfill_is_a_new_job():
    changes = ("{}", "backfill: {settings: {k: 31}}", "image: {tag: next}")
    assert len({one(render("everything", values), "Job")["metadata"]["name"] for values in changes}) == 3


def test_the_longest_release_name_fits():
    manifests = render("everything", release="r" * 53)
    assert max(len(manifest["metadata"]["name"]) for manifest in manifests) <= 63
    assert len(one(manifests, "StatefulSet")["metadata"]["name"]) <= 52


def test_the_rules_are_narrowed_to_the_release(tmp_path):
    spec = one(render("everything"), "PrometheusRule")["spec"]
    (tmp_path / "rules.yaml").write_text(yaml.safe_dump(spec))
    programs.output("promtool", "check", "rules", tmp_path / "rules.yaml")
    rules = {rule["alert"]: rule["expr"] for rule in spec["groups"][0]["rules"]}
    assert "SteadysetNoWorkers" in rules and "SteadysetBoundWeakened" not in rules
    for query in rules.values():
        assert query.count("steadyset_") == query.count('{namespace="maps", pipeline="sites"}')


def test_the_dashboard_arrives_whole():
    (data,) = (
        manifest["data"] for manifest in render("everything") if "grafana_dashboard" in manifest["metadata"]["labels"]
    )
    assert json.loads(data["steadyset.json"]) == json.loads((CHART / "monitoring" / "dashboard.json").read_text())


@pytest.mark.parametrize(
    ("base", "values", "message"),
    [
        ("minimal", "replicaCount: 3", "replicaCount"),
        ("minimal", "image: {tags: x}", "tags"),
        ("minimal", "settings: {bandwith: 2}", "bandwith"),
        ("minimal", "settings: {instance-id: shared}", "instance-id"),
        ("minimal", "settings: {k: 0}", "settings/k"),
        ("minimal", "terminationGracePeriodSeconds: 10", "terminationGracePeriodSeconds"),
        ("minimal", "image: {repository: ''}", "image.repository is required"),
        ("minimal", "settings: {objective: ''}", "settings.objective is required"),
        ("minimal", "settings: {objective: k-medoid}", "needs reference.volume"),
        ("minimal", "reference: {path: a.csv}", "both volume and path"),
        ("minimal", "settings: {kafka: {sasl.password: x}}", "give it in kafkaSecrets"),
        ("minimal", "autoscaling: {enabled: true}", "autoscaling.partitions is required"),
        ("minimal", "backfill: {enabled: true}", "backfill.name is required"),
        ("minimal", "backfill: {enabled: true, name: live}", "needs its own"),
        ("everything", "backfill: {name: sites}", "needs its own"),
        ("everything", "backfill: {settings: {name: sites}}", "backfill/settings"),
        ("everything", "extraEnv: [{name: STEADYSET_NAME, value: sites}]", "give it in settings"),
        ("everything", "backfill: {range: {from-time: '2026-01-01'}}", "backfill/range"),
        ("everything", "settings: {kafka: {ssl.ca.location: /ca}}", "is in both"),
        ("everything", "autoscaling: {minReplicas: 13}", "above maxReplicas or partitions"),
        ("everything", "autoscaling: {lagThreshold: 12}", "transaction markers"),
    ],
)
def test_refusals(base, values, message):
    result = programs.run("helm", "template", "live", CHART, *options(base), "-f", "-", stdin=values)
    assert result.returncode != 0
    assert message in result.stderr
