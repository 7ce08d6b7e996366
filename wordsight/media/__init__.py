"""Files into pictures, clips and example sets."""
