"""`usvnet attribute`: each call's cluster, behaviour, caller and role, and pictures of the caller."""
