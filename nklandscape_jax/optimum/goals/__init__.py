"""Plans that meet goals, why there may be none, and the reasons for the one that is chosen."""
