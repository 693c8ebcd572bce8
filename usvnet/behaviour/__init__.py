"""Events of behaviour, from masks, video and poses."""
