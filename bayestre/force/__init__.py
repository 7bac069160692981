"""Total forces: their terms, the atoms that they act on, and their sum rules."""
