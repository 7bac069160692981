"""Small tools that know nothing of tails: checks of arguments, progress bars, warnings."""
