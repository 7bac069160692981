"""What is known of the tails before the data are seen, and distributions with such tails."""
