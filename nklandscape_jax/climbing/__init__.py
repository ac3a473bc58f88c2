"""The neighbours' gains, one step, the climb and its rules."""
