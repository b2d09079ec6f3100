"""Keeps the k elements that best summarise a stream, and changes them as little as it can.

What this module exports is the whole public interface. Anything else may change in any release.
"""

import importlib
from typing import TYPE_CHECKING

from steadyset.errors import BrokerError, ConsistencyError, InvalidEventError, SettingsError, SteadysetError

if TYPE_CHECKING:
    from steadyset.kafka.tools.subscriber import Subscriber
    from steadyset.objectives.element import Element
    from steadyset.records.outputs import Change, Snapshot
    from steadyset.summary import Summary
else:
    # On first use, so that a Summary loads no Kafka client, and a Subscriber no compiler.
    _HOMES = {
        "Change": "records.outputs",
        "Element": "objectives.element",
        "Snapshot": "records.outputs",
        "Subscriber": "kafka.tools.subscriber",
        "Summary": "summary",
    }

    def __getattr__(name):
        if name not in _HOMES:
            raise AttributeError(f"module 'steadyset' has no attribute {name!r}")
        return getattr(importlib.import_module(f"steadyset.{_HOMES[name]}"), name)

    def __dir__():
        return __all__


__all__ = [
    "BrokerError",
    "Change",
    "ConsistencyError",
    "Element",
    "InvalidEventError",
    "SettingsError",
    "Snapshot",
    "SteadysetError",
    "Subscriber",
    "Summary",
]
