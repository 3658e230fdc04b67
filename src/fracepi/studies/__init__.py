"""Five published papers, redrawn and checked through the public API. One module is one paper."""
