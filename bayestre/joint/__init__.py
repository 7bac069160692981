"""Several means from one run: expressions of columns, their covariance, and total forces."""
