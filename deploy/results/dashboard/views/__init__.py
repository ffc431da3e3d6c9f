"""The dashboard's views, each in a file of its own."""
