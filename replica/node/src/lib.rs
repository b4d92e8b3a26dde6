//! One QScale replica as an OS process: transport, clock, store and control channel.
