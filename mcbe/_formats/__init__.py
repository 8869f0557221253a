"""One module for each format of events or momenta, with its generators' dialects."""
