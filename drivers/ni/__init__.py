"""National Instruments cards, through NI-DAQmx: on this computer, or behind its gRPC server."""
