"""Each UE's channel: its gain in every slot, and the state that it is told."""
