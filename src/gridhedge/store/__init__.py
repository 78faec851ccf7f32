"""What is kept on disk: a run's folder, plans and checkpoints."""
