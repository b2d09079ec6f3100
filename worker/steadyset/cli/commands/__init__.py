"""One module per subcommand. Its docstring is its help. Slow imports wait until `run`, so that help need not."""
