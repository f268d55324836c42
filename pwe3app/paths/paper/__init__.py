"""The six algorithms of Lamali, Pouyllau and Barth (2013), one pass each, in its notation."""
