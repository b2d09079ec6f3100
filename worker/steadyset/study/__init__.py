"""Algorithms side by side: on the paper's data, and on a user's."""
