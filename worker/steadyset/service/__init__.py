"""What a long-running command needs: metrics, probes, logs and signals."""
