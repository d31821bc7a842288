"""Every front end as one linear measurement model."""
