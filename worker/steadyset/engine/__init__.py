"""One partition's keys: records in, records out. It does no I/O and reads no clock."""
