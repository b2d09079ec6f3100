"""The worker: its loop, its transactions, restores and backfills."""
