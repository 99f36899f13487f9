"""Job files, system building, the run loop and checkpoints."""
