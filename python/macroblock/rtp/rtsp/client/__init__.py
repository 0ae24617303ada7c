"""An RTSP client for cameras. It believes the packets where they contradict the description."""
