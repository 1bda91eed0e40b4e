"""Maximum-likelihood linear regression of the means."""
