"""The edge that faces Ryu, eventlet and the switches."""
