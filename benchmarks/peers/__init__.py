"""Other tools at the same job. Each runs in an environment of its own."""
