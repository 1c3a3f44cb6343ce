"""The ground under the page's map. Every source is redrawn as tiles in the flight's local frame."""
