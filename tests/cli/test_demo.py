import re
import signal

import httpx
import pytest

from steadyset.broker import NoBrokerError
from steadyset.demo import story
from tests.support.pipeline import Process, steadyset
from tests.support.serving import Listener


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


@pytest.mark.slow
def test_with_serve_it_keeps_changing_until_it_is_stopped(bootstrap, tmp_path):
    demo = Process(["demo", "--serve", f"--bootstrap={bootstrap}", "--http-port=0"], tmp_path / "log")
    try:
        demo.wait_for_log("The page is at")
        address = re.search(r"The page is at (http://[^/]+)", demo.log)[1]
        with httpx.stream("GET", f"{address}/changes?key=US", timeout=60, trust_env=False) as answer:
            listener = Listener(answer.iter_lines())
            while not (change := listener.next()[1]).get("remove"):
                pass
        assert change["data"][change["add"][0]].keys() == {"city", "lat", "lon"}
        demo.signal(signal.SIGTERM)
        assert demo.popen.wait(60) == 128 + signal.SIGINT
        with pytest.raises(httpx.ConnectError):
            httpx.get(address, trust_env=False)
    finally:
        demo.kill()
