"""Judges what pipelines have published. It does no I/O."""
