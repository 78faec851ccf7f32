"""One solve, evaluation or export: its options, and carrying it out."""
