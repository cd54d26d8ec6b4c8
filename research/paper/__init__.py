"""The tables and figures of the paper."""

from sqda.paper.miniature import run_demo
from sqda.paper.protocol import Settings
from sqda.paper.run import reproduce

__all__ = ["Settings", "reproduce", "run_demo"]
