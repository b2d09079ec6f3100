"""`steadyset serve`: the summaries and their changes over HTTP."""
