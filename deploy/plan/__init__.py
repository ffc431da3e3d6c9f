"""From what a user wrote to a job: reading, checking, and what the cell can carry at best."""
