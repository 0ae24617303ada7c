"""The two ends of an RTP session. They take datagrams and the time, and do no I/O."""
