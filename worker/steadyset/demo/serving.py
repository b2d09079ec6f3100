"""`steadyset demo --serve`: airports that keep coming, and the page that shows what becomes of them."""

import itertools
import time
from contextlib import ExitStack, closing, suppress
from http.client import HTTPConnection, HTTPException
from typing import NoReturn
from urllib.parse import urlsplit

from steadyset.broker import local_broker
from steadyset.demo.airports import SUMMARY, airport_rows
from steadyset.demo.pipeline import Pipeline
from steadyset.demo.screen import Screen
from steadyset.service.listening import address_of, listen
from steadyset.settings.model import ServerSettings, Settings

# An airport expires before it comes round again, so the summaries never come to rest.
_PER_SECOND, _MAX_AGE_SECONDS = 800, 20
_STEPS_PER_SECOND = 10


def serve_demo(settings: Settings, address: str | None) -> NoReturn:
    rows = airport_rows(with_places=True)
    screen = Screen(len(rows))
    with ExitStack() as stack:
        with listen(settings.http_host, settings.http_port) as listener:  # held, so that a port in use is named at once
            broker = stack.enter_context(local_broker(address, report=screen.say))
            page, port = address_of(listener), listener.getsockname()[1]
        screen.say(f"The broker is {broker.kind}, at {broker.address}")
        screen.say("Starting a worker and the server")
        pipeline = Pipeline(stack, settings, broker.address, SUMMARY | {"max_age": _MAX_AGE_SECONDS})
        access = settings.model_dump(include={"http_host", *ServerSettings.model_fields}, exclude_none=True)
        pipeline.start("serve", access | {"http_port": port})
        pipeline.start("worker", {"http_port": 0, "http_host": "127.0.0.1"})
        pipeline.wait_for("the worker and the server", lambda: _is_ready(page) and bool(pipeline.processed()))
        screen.say(
            f"Sending {_PER_SECOND} airports a second. Each country keeps {SUMMARY['k']} well-spread ones "
            f"of the last {_MAX_AGE_SECONDS} seconds"
        )
        screen.say(f"The page is at {page}#key=AU until Ctrl-C", "bold green")
        endless = itertools.cycle(rows)
        while True:
            pipeline.send(itertools.islice(endless, _PER_SECOND // _STEPS_PER_SECOND))
            pipeline.check_processes()
            time.sleep(1 / _STEPS_PER_SECOND)


def _is_ready(page: str) -> bool:
    with suppress(OSError, HTTPException), closing(HTTPConnection(urlsplit(page).netloc, timeout=5)) as connection:
        connection.request("GET", "/readyz")
        return connection.getresponse().status == 200
    return False
