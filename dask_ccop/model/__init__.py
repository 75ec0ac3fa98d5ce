"""The fitted conditional copula, from labelled data to labelled results."""
