"""The best allocation: the optimiser, its bound, HiGHS and goals."""
