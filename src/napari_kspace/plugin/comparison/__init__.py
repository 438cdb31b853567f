"""What the Compare widget measures. Nothing here touches Qt, so it can run on any thread."""
