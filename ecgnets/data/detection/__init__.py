"""What the QRS detector is trained on."""
