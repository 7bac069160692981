"""Tools that know nothing of tails: arguments, remarks, records, threads and devices."""
