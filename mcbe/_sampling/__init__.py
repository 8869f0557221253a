"""What every Monte Carlo method shares: budgets, tallies, points, resampling and warnings."""
