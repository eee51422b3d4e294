"""The decisions: MGCC, AGS, ADMM, the three phases and the messages between them."""
