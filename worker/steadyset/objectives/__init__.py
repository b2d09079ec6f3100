"""What a summary is worth. Objectives know nothing of solvers; `protocol` is all that the two share."""
