import pytest

from steadyset.broker import NoBrokerError
from steadyset.demo import story
from tests.support.pipeline import steadyset


@pytest.mark.slow
def test_the_demo_survives_its_crash(bootstrap, tmp_path):
    result = steadyset("demo", bootstrap=bootstrap, picture=tmp_path / "airports.png")
    assert result.returncode == 0, result.stdout + result.stderr
    assert "with SIGKILL" in result.stdout
    assert "PASS" in result.stdout
    assert (tmp_path / "airports.png").read_bytes().startswith(b"\x89PNG")


def test_without_a_broker_it_says_so(tmp_path, monkeypatch, capsys):
    def none_to_be_had(*_, **__):
        raise NoBrokerError("install Java")

    monkeypatch.setattr(story, "local_broker", none_to_be_had)
    assert story.run_demo(None, None, tmp_path / "airports.png")
    shown = capsys.readouterr().out
    assert "install Java" in shown
    assert "WITHOUT Kafka" in shown
    assert "PASS" not in shown
    assert (tmp_path / "airports.png").exists()
