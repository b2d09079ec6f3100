"""A Subscriber from a command's settings."""

import os

from steadyset.kafka.tools.subscriber import Subscriber
from steadyset.settings.model import Settings


def subscribe(settings: Settings, keys: list[str], name: str | None = None) -> Subscriber:
    return Subscriber(
        bootstrap=settings.bootstrap,
        name=name or settings.name,
        keys=[os.fsencode(key) for key in keys] or None,
        kafka={property: value.get_secret_value() for property, value in settings.kafka.items()},
        kafka_files=settings.kafka_files,
        token_callback=settings.token_callback,
    )
