"""Running an estimator over the blocks of a matrix, and the result."""
