"""Questions about one problem: its landscape, peaks, budget curve, robustness and schedule."""
