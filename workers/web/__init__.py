"""What the http and chat workers share: their options, the client, and what its replies mean."""
