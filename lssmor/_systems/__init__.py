"""`StructuredSystem`, its builders and its conversions. It knows nothing of files or reduction."""
