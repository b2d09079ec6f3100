"""The alerts and the dashboard ask for metrics that a worker has, and each alert fires when it should."""

import json
import re

import pytest
import yaml

from steadyset.service.metrics import Metrics
from tests.deploy import programs
from tests.deploy.values_schema import CHART

pytestmark = [pytest.mark.slow, programs.patient]

ALERTS = CHART / "monitoring" / "alerts.yaml"
RULES = yaml.safe_load(ALERTS.read_text())["groups"][0]["rules"]
DASHBOARD = json.loads((CHART / "monitoring" / "dashboard.json").read_text())
PANEL_QUERIES = [target["expr"] for panel in DASHBOARD["panels"] for target in panel["targets"]]
VARIABLE_QUERIES = [variable["query"] for variable in DASHBOARD["templating"]["list"] if variable["type"] == "query"]
ADDED_BY_PROMETHEUS = {"namespace", "job", "instance"}

# Samples a minute apart, in promtool's notation. A busy worker: a restore, a restart, an abort, a lag that shrinks.
HEALTHY = {
    "steadyset_restoring_partitions": "1 1 0x60",
    "steadyset_keys": "5x60",
    "process_start_time_seconds": "1x20 2x40",
    "steadyset_checkpoint_age_seconds": "9x60",
    "steadyset_lag_offsets": "900000-1000x60",
    "steadyset_aborts_total": "0x20 1x40",
    "steadyset_commit_seconds_bucket le=0.1": "0+600x60",
    "steadyset_commit_seconds_bucket le=5": "0+600x60",
    "steadyset_commit_seconds_bucket le=+Inf": "0+600x60",
    "steadyset_events_total": "0+1000x60",
    "steadyset_dead_letters_total reason=malformed": "0+1x60",
    "steadyset_bound_weakened": "0x60",
}
FAULTS = [
    (None, {}),
    ("NoWorkers", dict.fromkeys(HEALTHY, "0x10 stale")),
    ("NoWorkers", dict.fromkeys(HEALTHY, "_")),
    ("NoPartitions", {"steadyset_keys": "_"}),
    ("Restarting", {"process_start_time_seconds": "1x20 2x4 3x4 4x30"}),
    ("CheckpointsStalled", {"steadyset_checkpoint_age_seconds": "0+60x60"}),
    ("FallingBehind", {"steadyset_lag_offsets": "20000+1000x60"}),
    ("RestoreSlow", {"steadyset_restoring_partitions": "1x60"}),
    ("Aborting", {"steadyset_aborts_total": "0+2x60"}),
    ("CommitsSlow", {"steadyset_commit_seconds_bucket le=0.1": "0x60"}),
    ("DeadLetters", {"steadyset_dead_letters_total reason=malformed": "0+50x60"}),
    ("BoundWeakened", {"steadyset_bound_weakened": "0x10 1x50"}),
]


def served():
    """The labels of each series' name."""
    metrics = Metrics("sites")
    metrics.partition(0)
    found = {sample.name: set(sample.labels) for family in metrics.registry.collect() for sample in family.samples}
    if not any(name.startswith("process_") for name in found):
        pytest.skip("the process metrics need /proc")
    return found


def metrics_in(query):
    return set(re.findall(r"\b(?:steadyset|process)_\w+", query))


def test_queries_name_real_metrics_and_labels():
    real = served()
    for query in [*PANEL_QUERIES, *VARIABLE_QUERIES, *(rule["expr"] for rule in RULES)]:
        names = metrics_in(query)
        assert names and names <= real.keys(), query
        grouped = re.findall(r"\w+", " ".join(re.findall(r"\b(?:by|on) \((.*?)\)", query)))
        matched = re.findall(r'(\w+)(?:=~?|!=)"', query)
        assert {*grouped, *matched} <= ADDED_BY_PROMETHEUS.union(*(real[name] for name in names)), query


def test_the_dashboard_shows_every_metric():
    wanted = {name for name in served() if name.startswith("steadyset_") and not name.endswith("_sum")}
    assert wanted <= metrics_in(" ".join(PANEL_QUERIES))


def test_promtool_accepts_the_rules_and_the_dashboards_queries(tmp_path):
    rules = [
        {"record": f"query_{number}", "expr": query.replace("$__rate_interval", "5m")}
        for number, query in enumerate(PANEL_QUERIES)
    ]
    (tmp_path / "panels.yaml").write_text(yaml.safe_dump({"groups": [{"name": "panels", "rules": rules}]}))
    programs.output("promtool", "check", "rules", "--lint-fatal", ALERTS, tmp_path / "panels.yaml")


def test_every_alert_has_a_fault():
    assert {f"Steadyset{alert}" for alert, _ in FAULTS if alert} == {rule["alert"] for rule in RULES}


def series(text):
    name, *labels = text.split()
    labels += ["job=workers", "instance=a", *(["pipeline=sites"] if name.startswith("steadyset_") else [])]
    return name + "{" + ",".join('{}="{}"'.format(*label.split("=")) for label in labels) + "}"


@pytest.mark.parametrize(("alert", "fault"), FAULTS, ids=[str(alert) for alert, _ in FAULTS])
def test_a_fault_raises_its_alert_and_no_other(alert, fault, tmp_path):
    fired = {
        "expr": 'count by (alertname) (count_over_time(ALERTS{alertstate="firing"}[1h]))',
        "eval_time": "45m",
        "exp_samples": [{"labels": f'{{alertname="Steadyset{alert}"}}', "value": 1}] if alert else [],
    }
    inputs = [{"series": series(name), "values": values} for name, values in (HEALTHY | fault).items()]
    case = {"interval": "1m", "input_series": inputs, "promql_expr_test": [fired]}
    (tmp_path / "case.yaml").write_text(yaml.safe_dump({"rule_files": [str(ALERTS)], "tests": [case]}))
    programs.output("promtool", "test", "rules", tmp_path / "case.yaml")
