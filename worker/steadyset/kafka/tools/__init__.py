"""What users run beside the workers: the subscriber, publish, status, audit and diff."""
