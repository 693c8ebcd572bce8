"""Teaching the encoder, without labels, what stays the same when a call is heard in another room."""
