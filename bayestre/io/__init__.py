"""Reading samples from files. Formats are recognised by content, never by file name."""
