"""Learn classifiers from labelled clouds: the shipped ones, and a user's own."""
