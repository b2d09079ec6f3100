"""Avro, Protobuf and JSON Schema in Confluent's framing. docs/registry.md is the manual."""

from steadyset.events.registry.schemas import Schemas

__all__ = ["Schemas"]
