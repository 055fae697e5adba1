"""Running an exported model on a record, and writing what it found."""
