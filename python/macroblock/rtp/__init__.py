"""Video over RTP: sessions that survive a lossy network, and an RTSP server."""

from macroblock.codecs.picture_decoder import PictureDecoder
from macroblock.media.picture import Picture
from macroblock.rtp.blocking import Reception, receive, send
from macroblock.rtp.errors import BudgetError, NetworkError
from macroblock.rtp.rtsp.server import RtspServer, RtspStream
from macroblock.rtp.session.description import Description
from macroblock.rtp.session.limits import Budget
from macroblock.rtp.session.receiver import Receiver
from macroblock.rtp.session.sender import Sender
from macroblock.rtp.session.statistics import ReceiverStatistics, SenderStatistics
from macroblock.rtp.transport.udp import UdpReceiver, UdpSender
from macroblock.rtp.video.feed import Feed
from macroblock.rtp.video.playback import play
from macroblock.rtp.wire.packet import Datagram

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
