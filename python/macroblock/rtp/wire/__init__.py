"""The packets of RTP and RTCP, as bytes and as values."""
