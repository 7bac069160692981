"""Samples of any number, reduced in one pass to a summary of bounded size."""

from bayestre.data.digest.digest import Digest

__all__ = ["Digest"]
