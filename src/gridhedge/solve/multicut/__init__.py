"""The cuts of single scenarios, kept on their ranks, and the steps that they allow."""
