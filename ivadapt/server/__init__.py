"""Vosk's WebSocket protocol and OpenAI's upload, over the public recogniser."""
