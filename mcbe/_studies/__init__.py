"""Estimators × families × sizes × budgets × replicates, as a labelled dataset."""
