"""Results as they are printed: tables and notes."""
