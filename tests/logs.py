"""Reads a daemon's log, and its health check."""

import re
import urllib.error
import urllib.request
from datetime import datetime


def entries(text):
    """Each line's level and message. Every line must begin with a time that has a zone."""
    found = []
    for line in text.splitlines():
        match = re.fullmatch(r"(\S+) (INFO|WARNING|ERROR) (?:bs|ue)\[\d+\]: (.*)", line)
        assert match, line
        assert datetime.fromisoformat(match[1]).tzinfo
        found.append((match[2], match[3]))
    return found


def fetch(url):
    """The status and the page."""
    opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    try:
        page = opener.open(url, timeout=30)
    except urllib.error.HTTPError as error:
        page = error
    with page:
        return page.status, page.read().decode()
