"""What no scheduler can beat in a scenario: its capacity and its power floor."""
