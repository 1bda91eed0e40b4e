"""Maximum a posteriori adaptation of means and mixture weights."""
