"""The expansion around the saddle to all orders, with a proven error."""
