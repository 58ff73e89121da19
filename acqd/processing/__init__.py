"""Arrays in, arrays out: causal, stateful, and free of I/O."""
