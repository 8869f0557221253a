"""Reading and writing files: text, tables and the event formats."""
