"""What both ends agree on: the scenario, the radio model, the messages and their transport."""
