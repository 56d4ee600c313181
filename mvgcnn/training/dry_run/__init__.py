"""`dry_run=true`: what a run or a sweep would cost, without training and without a network."""
