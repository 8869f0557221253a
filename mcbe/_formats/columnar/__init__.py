"""Events as named columns: ROOT, Parquet and arrays in memory."""
