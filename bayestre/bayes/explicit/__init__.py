"""The explicit model: a polynomial of one order, with a prior on each c_n."""
