"""What a sweep has found: every run or a summary, and their form as a Dataset."""
