"""Seeded faults against three brokers and three workers. Too slow for CI: run it with `make chaos`."""
