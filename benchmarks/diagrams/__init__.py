"""Classic two-parameter diagrams, whose curves of cycles and connections are judged by independent shooting."""
