"""The table of codecs, with their decoders and encoders."""
