"""What recipes stand on: finding them, their work folders, and resuming their stages."""
