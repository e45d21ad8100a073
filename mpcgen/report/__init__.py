"""The design report: one page that shows a controller before it touches a plant."""
