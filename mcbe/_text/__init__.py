"""Text as people save it: pipes, compression, encodings, lines and delimited tables."""
