"""Video over RTP: sessions that survive a lossy network, and an RTSP server."""

from macroblock.codecs.picture_decoder import PictureDecoder
from macroblock.media.picture import Picture
from macroblock.rtp.blocking import Reception, receive, send
from macroblock.rtp.budget import Budget
from macroblock.rtp.errors import BudgetError, NetworkError
from macroblock.rtp.feed import Feed
from macroblock.rtp.packet import Datagram
from macroblock.rtp.playing import play
from macroblock.rtp.receiver import Receiver
from macroblock.rtp.rtsp.server import RtspServer, RtspStream
from macroblock.rtp.sdp import Description
from macroblock.rtp.sender import Sender
from macroblock.rtp.statistics import ReceiverStatistics, SenderStatistics
from macroblock.rtp.udp_receiver import UdpReceiver
from macroblock.rtp.udp_sender import UdpSender

__all__ = [
    "Budget",
    "BudgetError",
    "Datagram",
    "Description",
    "Feed",
    "NetworkError",
    "Picture",
    "PictureDecoder",
    "Receiver",
    "ReceiverStatistics",
    "Reception",
    "RtspServer",
    "RtspStream",
    "Sender",
    "SenderStatistics",
    "UdpReceiver",
    "UdpSender",
    "play",
    "receive",
    "send",
]
