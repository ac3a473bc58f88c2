"""A problem: its checks, its performance and its exact budget."""
