"""The `steadyset` command. Each subcommand is a module with `SETTINGS`, `run` and perhaps `add_arguments`."""
