"""One running call: its gateway, memory, threads, progress, warnings and checkpoints."""
