"""What is done with a fitted model: tracking, clustering, certification and reconstruction."""
