"""The default model: a hierarchical prior on the whole series, which needs no order."""
