"""What drives the participants: the state machine's contract, its journal, and both runtimes."""
