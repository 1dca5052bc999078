"""The flow map: where any number of starts go in given times, each with parameters of its own."""
