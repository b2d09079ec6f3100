"""The records on the topics: how each is decoded, validated and encoded."""
