"""What a plan and its scenarios' solutions come to: operation, indicators and tables."""
