"""Each setting, declared once. Flags, variables and the docs' table are derived from these models."""
