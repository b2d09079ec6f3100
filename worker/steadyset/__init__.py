"""Steadyset."""
