"""Each animal's nose and body points, from its outline and the grey levels within it."""
