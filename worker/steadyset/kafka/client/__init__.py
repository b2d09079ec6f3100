"""Connecting to a cluster, its topics and groups, and reading them."""
