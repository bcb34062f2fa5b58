"""The last resort: forecasting a collision, and leaving the committed plan to avoid it."""
