"""Files and DataFrames in, losses out."""
