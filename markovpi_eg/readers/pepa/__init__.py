"""Reads PEPA, Jane Hillston's Performance Evaluation Process Algebra."""
