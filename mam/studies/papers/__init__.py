"""The tables and figures of the five source papers, computed again. One file a paper."""
