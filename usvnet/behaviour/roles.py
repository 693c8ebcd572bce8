"""The names of ARBUR's behaviours (Chen et al. 2024, Table 1), and of the two animals' roles in them."""

STILL, SOLITARY, CONTACT, UNDETECTED = "still", "solitary", "contact", "undetected"
APPROACHING, FOLLOWING, MOVING_AWAY = "approaching", "following", "moving_away"
NOSE_CONTACT, POUNCING, PINNING = KINDS_OF_CONTACT = ("nose_contact", "pouncing", "pinning")
# As ethograms and figures list them.
BEHAVIOURS = (STILL, SOLITARY, APPROACHING, FOLLOWING, MOVING_AWAY, *KINDS_OF_CONTACT, CONTACT, UNDETECTED)
# The actor's, and the partner's.
ROLE_NAMES = {
    APPROACHING: ("approaching", "approached"),
    FOLLOWING: ("following", "followed"),
    MOVING_AWAY: ("moving away", "left behind"),
    NOSE_CONTACT: ("touching", "touched"),
    POUNCING: ("pouncing", "pounced on"),
    PINNING: ("pinning", "pinned"),
}
