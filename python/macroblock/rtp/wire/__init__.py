"""RTP and RTCP packets and SDP lines, as bytes and as values."""
