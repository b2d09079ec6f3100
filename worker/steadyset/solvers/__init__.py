"""Which element enters a summary and which leaves. Every solver works with every objective."""
