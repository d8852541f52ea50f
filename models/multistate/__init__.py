"""A deck that passes through condition states, and plans for its repair (Fukumoto et al.)."""
