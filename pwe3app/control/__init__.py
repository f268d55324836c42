"""The life of a service. Events go in and commands come out; nothing here waits on a switch."""
