"""Sources and output files: the demuxer, the muxer, Y4M and images."""
