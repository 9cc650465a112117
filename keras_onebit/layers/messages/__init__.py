"""The steps of `VAMPLayer`, which models and `solve` share."""
