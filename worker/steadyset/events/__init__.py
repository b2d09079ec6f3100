"""The one stage that turns bytes or rows into a batch of events and refusals. Start at `EventReader`."""
