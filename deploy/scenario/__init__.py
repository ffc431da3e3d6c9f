"""A scenario as its user wrote it: the file, its checks, and the options that override it."""
