"""Reading from Kafka: what exists (`survey`), where we are (`reader`), and the time (`clock`)."""
