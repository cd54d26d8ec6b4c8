"""The tables and figures of the paper."""

from sqda.paper.demo import Demo, run_demo
from sqda.paper.protocol import Settings
from sqda.paper.run import Reproduction, reproduce

__all__ = ["Demo", "Reproduction", "Settings", "reproduce", "run_demo"]
