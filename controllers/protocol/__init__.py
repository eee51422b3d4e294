"""The messages between the AGS and an MGCC, which are all that the two share."""
