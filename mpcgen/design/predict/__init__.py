"""The predict stage: the free response, and the response to the planned moves."""
