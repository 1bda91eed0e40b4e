"""One module per corpus layout, each with `recognises(root)` and `read(root, options, tally)`."""
