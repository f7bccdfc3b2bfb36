"""`auto`: the choice of a scheme, and for each scheme its round and the review that steers it."""
