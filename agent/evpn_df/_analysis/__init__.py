"""The operator's questions: why this DF, what if, and do the routers agree."""
