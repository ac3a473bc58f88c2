"""From cells to scores."""
