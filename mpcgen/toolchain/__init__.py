"""From text to a host library or firmware; loading and emulation."""
