"""All that talks to Kafka: the worker's loop, transactions, restore, topics and the subscriber."""
