"""`study`: the verbs on many sets of samples whose right answer is known."""
